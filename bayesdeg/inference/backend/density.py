"""A PyMC model as one compiled function of a flat vector."""

import hashlib
import threading
import time
from collections.abc import Callable, Sequence
from functools import cached_property

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, clone_replace, rewrite_graph, vectorize_graph
from pytensor.graph.traversal import ancestors

from bayesdeg.inference.backend.graphs import Tensor
from bayesdeg.numerics.compiled import Array
from bayesdeg.numerics.minimum import minimum

PYTHON = pytensor.compile.Mode(linker="py", optimizer=None)
_HEAVY = 2e-4  # Seconds an evaluation, above which chains gain from running without the GIL.
_Compiled = Callable[..., tuple[Array, Array]]
#: By fingerprint: a graph's function, and then its wrapper that releases the GIL, once there is one.
_COMPILED: dict[str, list[_Compiled]] = {}
_LOCK = threading.RLock()


class Density:
    """The log posterior of a model and its gradient, in unconstrained coordinates.

    Small models spend their time compiling. nutpie's own bridge compiles four functions for each fit; this
    compiles one, with the data as arguments, and keeps it for every later model with the same graph.
    """

    def __init__(self, model: pm.Model) -> None:
        self.model, self.parallel = model, False
        initial = make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            jitter_rvs=set(),
            return_transformed=True,
        )
        values = pytensor.function([], initial, mode=PYTHON, accept_inplace=True)()
        self.shapes = [np.shape(value) for value in values]
        self.start: Array = np.concatenate([np.ravel(value) for value in values]).astype(float)
        self._entry: list[_Compiled] = []

    def _prepare(self) -> None:
        """Compile, or find the function of an earlier model. A sampler that needs none never pays for it."""
        logp = self.model.logp()
        key, data = _fingerprint(logp, self.shapes)
        self._data = tuple(np.array(variable.get_value(), order="C") for variable in data)
        with _LOCK:
            if key not in _COMPILED:
                _COMPILED[key] = [self._compile(logp, data)]
            self._function, self._entry = _COMPILED[key][0], _COMPILED[key]
            self(self.start)

    def _split(self, flat: Array | Tensor) -> list[Array | Tensor]:
        """The value variables out of the last axis of an array, or out of a symbolic vector."""
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes]).tolist()
        lead = flat.shape[:-1] if isinstance(flat, np.ndarray) else ()
        return [
            flat[..., begin:end].reshape((*lead, *shape)) if shape else flat[..., begin]
            for begin, end, shape in zip([0, *ends], ends, self.shapes, strict=False)
        ]

    def _compile(self, logp: Tensor, data: Sequence[SharedVariable]) -> _Compiled:
        flat, arguments = pt.dvector("point"), [variable.type() for variable in data]
        pairs = zip([*self.model.value_vars, *data], [*self._split(flat), *arguments], strict=True)
        # Out-of-range parameters must give -inf, which PyMC arranges in a rewrite of its own.
        logp = rewrite_graph(
            clone_replace(logp, dict(pairs)),
            include=["canonicalize", "stabilize", "local_check_parameter_to_ninf_switch"],
        )
        outputs = [logp, pytensor.grad(logp, flat, disconnected_inputs="ignore")]
        # With fastmath, code that was just compiled rounds differently from the same code loaded from disk,
        # and a seeded chain would not repeat.
        with pytensor.config.change_flags(numba__fastmath=False):
            return pm.compile([flat, *arguments], outputs, mode="NUMBA", on_unused_input="ignore").vm.jit_fn

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The log density and its gradient."""
        if not self._entry:
            self._prepare()
        value, gradient = self._function(point, *self._data)
        return float(value), gradient

    def release_gil(self) -> None:
        """Let chains run side by side, if an evaluation is slow enough to repay compiling a wrapper."""
        self(self.start)
        began = time.perf_counter()
        self(self.start)
        if len(self._entry) == 1 and time.perf_counter() - began < _HEAVY:
            return
        inner = self._entry[0]
        with _LOCK:
            if len(self._entry) == 1:
                self._entry.append(numba.njit(nogil=True)(lambda *arguments: inner(*arguments)))
            self._function, self.parallel = self._entry[1], True
            self(self.start)

    def expander(self, names: Sequence[str]) -> Callable[[Array], dict[str, Array]]:
        """A function from points (n, dimension) to the named variables, each with n in front."""
        return self._vectorized(names, self.model.replace_rvs_by_values([self.model[name] for name in names]))

    def log_priors(self, points: Array) -> dict[str, Array]:
        """The log prior density of each free variable at points (n, dimension), on the sampler's scale."""
        with np.errstate(all="ignore"):
            return self._log_priors(points)

    @cached_property
    def _log_priors(self) -> Callable[[Array], dict[str, Array]]:
        free = self.model.free_RVs
        terms = [term.sum() for term in self.model.logp(vars=free, sum=False)]
        terms = rewrite_graph(terms, include=["local_check_parameter_to_ninf_switch"])
        return self._vectorized([variable.name for variable in free], terms)

    def _vectorized(
        self, names: Sequence[str], outputs: Sequence[Tensor]
    ) -> Callable[[Array], dict[str, Array]]:
        batched = {
            value: pt.tensor(dtype=value.dtype, shape=(None, *value.type.shape))
            for value in self.model.value_vars
        }
        graph = vectorize_graph(outputs, batched)
        function = pytensor.function(list(batched.values()), graph, mode=PYTHON, on_unused_input="ignore")

        def expand(points: Array) -> dict[str, Array]:
            values = function(*self._split(points))
            return {
                name: np.broadcast_to(
                    value, (len(points), *np.shape(value)[np.ndim(value) - output.ndim :])
                ).copy()
                for name, value, output in zip(names, values, outputs, strict=True)
            }

        return expand


def laplace(density: Density) -> tuple[Array, Array]:
    """The mode, and axes that are one posterior standard deviation long there."""
    origin = density(density.start)[0]

    def cost(point: Array) -> tuple[float, Array]:
        value, gradient = density(point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e10 + 10 * abs(origin), np.zeros_like(point)
        return origin - value, -gradient

    mode = minimum(cost, density.start, jac=True, maxiter=400, ftol=1e-12)
    steps = 1e-5 * np.eye(len(mode))
    hessian = np.array([cost(mode + step)[1] - cost(mode - step)[1] for step in steps]) / 2e-5
    bends, turn = np.linalg.eigh((hessian + hessian.T) / 2)
    # The symmetric root stays close to the model's own axes, along which nutpie goes on adapting.
    return mode, (turn / np.sqrt(np.maximum(np.abs(bends), 0.25))) @ turn.T


def _fingerprint(output: Tensor, shapes: Sequence[tuple[int, ...]]) -> tuple[str, list[SharedVariable]]:
    """A hash of everything in a graph but the values of its shared variables, and those variables."""
    variables = list(ancestors([output]))
    number = {variable: position for position, variable in enumerate(variables)}
    digest = hashlib.sha256(repr(shapes).encode())
    for variable in variables:
        if node := variable.owner:
            inner = getattr(node.op, "inner_outputs", ())
            inside = [_fingerprint(part, ())[0] for part in inner]
            properties = [repr(getattr(node.op, name)) for name in getattr(node.op, "__props__", ())]
            record: object = (
                str(node.op),
                properties,
                inside,
                variable.index,
                [number[x] for x in node.inputs],
            )
        elif isinstance(variable, Constant):
            record = variable.data.tobytes() if isinstance(variable.data, np.ndarray) else variable.data
        else:
            record = None if isinstance(variable, SharedVariable) else variable.name
        digest.update(repr((str(variable.type), record)).encode())
    return digest.hexdigest(), [variable for variable in variables if isinstance(variable, SharedVariable)]
