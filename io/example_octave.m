% HDG Stokes in Octave or MATLAB, solved by blockprec: `octave example_octave.m`.
%
% The exact solution u = (y^2, x^2), p = x + y - 1 lies in the spaces, so the errors are the
% solver's. The degree is 2, and the bases are monomials.

addpath(fileparts(mfilename('fullpath')));
alpha = 16;
force = [-1; -1];
u_exact = @(X) [X(:, 2).^2, X(:, 1).^2];
p_exact = @(X) X(:, 1) + X(:, 2) - 1;

[gx, gy] = meshgrid(linspace(0, 1, 9));
points = [gx(:), gy(:)];
cells = delaunay(gx(:), gy(:));
[facets, ~, facet_of] = unique(sort([cells(:, [1 2]); cells(:, [2 3]); cells(:, [3 1])], 2), 'rows');
on_wall = accumarray(facet_of, 1) == 1;
facet_of = reshape(facet_of, [], 3);

% One column of unknowns per cell or facet.
nc = size(cells, 1);
nf = size(facets, 1);
fields.u = reshape(1:12 * nc, 12, nc);
fields.ubar = fields.u(end) + reshape(1:6 * nf, 6, nf);
fields.p = fields.ubar(end) + reshape(1:3 * nc, 3, nc);
fields.pbar = fields.p(end) + reshape(1:3 * nf, 3, nf);
N = fields.pbar(end);

% A cell's basis and its derivatives at the points Y, given in the cell's own coordinates.
phi = @(Y) [Y(:, 1).^0, Y, Y(:, 1).^2, prod(Y, 2), Y(:, 2).^2];
phi_x = @(Y) phi(Y) * sparse([1 2 3], [2 4 5], [1 2 1], 6, 6);
phi_y = @(Y) phi(Y) * sparse([1 2 3], [3 5 6], [1 1 2], 6, 6);
% Three Gauss points on a facet, and its basis there.
t = [-1; 0; 1] * sqrt(3 / 5);
gauss = [5; 8; 5] / 18;
psi = [t.^0, t, t.^2];

K = sparse(N, N);
mass = sparse(N, N);
b = zeros(N, 1);
x = nan(N, 1);
for c = 1:nc
    corners = points(cells(c, :), :);
    centre = mean(corners);
    volume = abs(det(corners(2:3, :) - corners(1, :))) / 2;
    scale = sqrt(volume);
    u = fields.u(:, c);
    p = fields.p(:, c);

    % The midpoints of the sides integrate quadratics exactly.
    Y = ((corners + corners([2 3 1], :)) / 2 - centre) / scale;
    w = volume / 3;
    Dx = phi_x(Y) / scale;
    Dy = phi_y(Y) / scale;
    Q = [ones(3, 1), Y];
    K(u, u) = kron(eye(2), w * (Dx' * Dx + Dy' * Dy));
    K(p, u) = -w * Q' * [Dx, Dy];
    K(u, p) = K(p, u)';
    mass(p, p) = w * (Q' * Q);
    b(u) = kron(force, w * sum(phi(Y))');

    for f = facet_of(c, :)
        ends = points(facets(f, :), :);
        side = diff(ends);
        normal = [side(2), -side(1)] / norm(side);
        normal = normal * sign(dot(normal, ends(1, :) - centre));
        h = 2 * volume / norm(side);
        X = mean(ends) + t * side / 2;
        Y = (X - centre) / scale;
        W = diag(gauss * norm(side));
        ubar = fields.ubar(:, f);
        pbar = fields.pbar(:, f);

        jump = [phi(Y), -psi];
        flux = [(normal(1) * phi_x(Y) + normal(2) * phi_y(Y)) / scale, zeros(3)];
        both = [u(1:6); ubar(1:3); u(7:12); ubar(4:6)];
        K(both, both) = K(both, both) + ...
            kron(eye(2), alpha / h * jump' * W * jump - jump' * W * flux - flux' * W * jump);
        K(pbar, u) = kron(normal, psi' * W * phi(Y));
        K(u, pbar) = K(pbar, u)';
        mass(pbar, pbar) = mass(pbar, pbar) + h * psi' * W * psi;
        if on_wall(f)
            x(ubar) = psi \ u_exact(X);
            b(pbar) = psi' * W * u_exact(X) * normal';
        end
    end
end

export_blockprec('stokes.mat', K, b, structfun(@(rows) rows(:), fields, 'UniformOutput', false), x, mass);
assert(system('blockprec solve stokes.mat --rtol 1e-10 -o solution.mat') == 0);
load('solution.mat', 'x');

% The first coefficient of each component is its value at the centre of the cell.
centres = (points(cells(:, 1), :) + points(cells(:, 2), :) + points(cells(:, 3), :)) / 3;
u_error = x(fields.u([1 7], :))' - u_exact(centres);
p_error = x(fields.p(1, :)) - p_exact(centres);
fprintf('velocity error %.1e\n', max(abs(u_error(:))));
fprintf('pressure error %.1e\n', max(abs(p_error - mean(p_error))));
