import pytest


@pytest.fixture
def uncompiled():
    """PyTensor's usual algebraic rewrites, without the seconds that numba takes to compile."""
    import pytensor
    from pytensor.compile.mode import Mode

    mode = Mode(linker="py", optimizer="fast_run").excluding("fusion", "inplace", "BlasOpt")
    with pytensor.config.change_flags(mode=mode, cxx=""):
        yield mode
