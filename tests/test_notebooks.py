import pytest

from .helpers import ROOT, environment

nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_what_its_stored_copy_shows(path, tmp_path):
    def kinds_of_output(notebook):
        code = (cell for cell in notebook.cells if cell.cell_type == "code")
        return [{kind for output in cell.outputs for kind in output.get("data", [])} for cell in code]

    client = nbclient.NotebookClient(nbformat.read(path, 4), timeout=200)
    executed = client.execute(cwd=tmp_path, env=environment(MPLBACKEND=None))
    assert kinds_of_output(executed) == kinds_of_output(nbformat.read(path, 4))
