import pytest

from vcbpso_torch.tuning import BPSOSampler

cases = pytest.importorskip("optuna.testing.pytest_samplers")


@pytest.mark.filterwarnings("default")
class TestOptunasOwnCases(cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase, cases.SingleOnlySamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return lambda: BPSOSampler(seed=0)
