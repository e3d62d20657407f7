import pytest

from .helpers import ROOT, environment
from .manual import executed_notebook

nbformat = pytest.importorskip("nbformat")
each_notebook = pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)


@each_notebook
def test_the_first_cell_installs_what_the_notebook_imports(path):
    install, *others = (cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code")
    command = install.partition("%pip install")[2]
    assert "{SOURCE}" in command
    for extra, use in {"sklearn": "from sklearn", "pruning": "search_masks"}.items():
        assert (extra in command) == (use in "".join(others))


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs_and_shows_what_its_stored_copy_shows(path, tmp_path):
    def kinds_of_output(notebook):
        code = (cell for cell in notebook.cells if cell.cell_type == "code")
        return [{kind for output in cell.outputs for kind in output.get("data", [])} for cell in code]

    assert kinds_of_output(executed_notebook(path, tmp_path)) == kinds_of_output(nbformat.read(path, 4))


@pytest.mark.slow
def test_a_notebook_is_told_that_a_kernel_is_compiling(tmp_path):
    import nbclient

    source = "from vcbpso_torch._support.progress import compiling_notice\nwith compiling_notice():\n    pass"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
    (cell,) = nbclient.NotebookClient(notebook).execute(cwd=tmp_path, env=environment()).cells
    assert "compiling a kernel" in "".join(output.text for output in cell.outputs)
