import pytest

from .helpers import ROOT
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
