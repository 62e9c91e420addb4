import pytest

PYTHON = "{root}/.venv-mfem/bin/python"
WRITE = "{root}/tests/exporters/write_with_mfem.py"


def test_the_example_finds_the_exact_solution(check_example):
    system = check_example(PYTHON, "{root}/io/example_mfem.py")
    assert system.sizes == {"u": 2 * 19**2, "p": 11**2}


@pytest.mark.parametrize(
    ("matrices", "vectors"),
    [
        ("PrintMatlabGZ", "Print"),
        ("PrintMM", "Print_HYPRE"),
        ("PrintCSR", "Print"),
        ("PrintCSR2", "Print_HYPRE"),
        ("Print", "Print"),
    ],
)
@pytest.mark.parametrize(("digits", "tolerance"), [(17, 1e-7), (6, 1e-3)])
def test_every_way_of_printing(run, reference, matrices, vectors, digits, tolerance):
    run(PYTHON, WRITE, matrices, vectors, digits)
    reference.check("out", tolerance)
