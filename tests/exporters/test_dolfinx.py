def test_the_example_finds_the_exact_solution(check_example):
    # The wheel's own module must come first, to load its MPI.
    script = "import dolfinx_solver, example_dolfinx"
    system = check_example("{root}/.venv-dolfinx/bin/python", "-c", script)
    assert system.sizes == {"u": 200 * 12, "ubar": 280 * 6, "p": 200 * 3, "pbar": 320 * 3}
