"""The Bayesian methods. To add one, subclass `Method` in a module here and import it below."""

from lifedist_pymc.arguments import one_of
from lifedist_pymc.inference.method import Method
from lifedist_pymc.inference.methods.advi import Advi as Advi
from lifedist_pymc.inference.methods.conjugate import Conjugate as Conjugate
from lifedist_pymc.inference.methods.gibbs import Gibbs as Gibbs
from lifedist_pymc.inference.methods.laplace import Laplace as Laplace
from lifedist_pymc.inference.methods.metropolis import Metropolis as Metropolis
from lifedist_pymc.inference.methods.nuts import Nuts as Nuts
from lifedist_pymc.inference.methods.quadrature import Quadrature as Quadrature
from lifedist_pymc.inference.methods.sample_in_pymc import PyMC as PyMC

# Every method imported above, by name.
METHODS: dict[str, Method] = {
    kind.name: kind()
    for kind in vars().values()
    if isinstance(kind, type) and issubclass(kind, Method) and kind is not Method
}


def method_named(name: str) -> Method:
    """The method of this name. An unknown name raises an error that lists the known ones."""
    return METHODS[one_of(name, "method", METHODS)]
