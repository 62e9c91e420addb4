function export_blockprec(file, K, b, fields, x, mass)
%EXPORT_BLOCKPREC Save a system for blockprec, from MATLAB or Octave.
%   EXPORT_BLOCKPREC(FILE, K, B, FIELDS) saves the system K*X = B. The struct FIELDS holds the
%   rows of each field, such as u, ubar, p and pbar, as indices or logical masks.
%
%   EXPORT_BLOCKPREC(FILE, K, B, FIELDS, X) also imposes Dirichlet values: X is NaN where the
%   unknown is free. Pass [] if there are none, or if K and B hold them already.
%
%   EXPORT_BLOCKPREC(FILE, K, B, FIELDS, X, MASS) adds the pressure masses, which are the
%   diagonal blocks of MASS, a matrix as large as K.
%
%   After `blockprec solve FILE -o solution.mat`, the variable x of that file solves the system.
%
%   A system of 2 GB or more is saved with -v7.3, or by Octave with -hdf5. blockprec reads both.

out = struct('matrix', sparse(K), 'rhs', full(b(:)));
n = size(K, 1);
if nargin > 4 && ~isempty(x)
    fixed = ~isnan(x(:));
    out.matrix = spdiags(double(~fixed), 0, n, n) * out.matrix + spdiags(double(fixed), 0, n, n);
    out.rhs(fixed) = x(fixed);
end

everything = (1:n)';
for name = fieldnames(fields)'
    out.(['rows_' name{1}]) = everything(fields.(name{1}));
end
if nargin > 5
    if isfield(out, 'rows_p')
        out.M = sparse(mass(out.rows_p, out.rows_p));
    end
    if isfield(out, 'rows_pbar')
        out.Mbar = sparse(mass(out.rows_pbar, out.rows_pbar));
    end
end

% -v7 cannot hold a variable of 2^31 bytes: MATLAB only warns, and leaves it out of the file.
info = whos('out');
if info.bytes < 2^31 - 2^20
    flag = '-v7';
elseif exist('OCTAVE_VERSION', 'builtin')
    flag = '-hdf5';  % Octave does not write -v7.3
else
    flag = '-v7.3';
end
save_whole(char(file), flag, out);
end

function save_whole(file, flag, out)
% Replace FILE only with a copy that reads back: Octave's save does not notice a full disk.
octave = exist('OCTAVE_VERSION', 'builtin');
[~, ~, suffix] = fileparts(file);
if octave
    file = tilde_expand(file);
    [target, failed] = canonicalize_file_name(file);  % a link stays a link
    if ~failed, file = target; end
elseif isempty(suffix)
    file = [file '.mat'];  % as MATLAB's save does
end
if isfolder(file)
    error('%s is a folder. Give a file name.', file);
elseif isfile(file)
    id = fopen(file, 'r+');
    if id < 0
        error('%s is write-protected. Choose another name, or make it writable.', file);
    end
    fclose(id);
end

[~, tag] = fileparts(tempname());
scratch = [file '.' tag '.mat'];
cleanup = onCleanup(@() discard(scratch));
save(scratch, flag, '-struct', 'out');
try
    whole = numel(fieldnames(load(scratch))) == numel(fieldnames(out));
catch
    whole = false;
end
if ~whole
    error('%s could not be written whole. Check for space.', file);
end
if octave
    rename(scratch, file);
else
    movefile(scratch, file);
end
end

function discard(file)
if isfile(file), delete(file); end
end
