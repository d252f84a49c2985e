"""Draws programs for panarray/numpy, runs them in NumPy 2, and prints both as JSON.

usage: oracle.py random SEED COUNT | special

A case has `inputs` and `steps`. A step names a function, its arguments and its options, and holds NumPy's result. In
arguments {"$": i} is value number i, counting the inputs first.
"""
import json, math, random, re, sys
import numpy as np

np.seterr(all="ignore")
TYPES = "bool int8 int16 int32 int64 uint8 uint16 uint32 uint64 float32 float64 complex64 complex128".split()
FLOATING = "acos acosh asin asinh atan atanh cos cosh exp expm1 log log1p log2 log10 sin sinh sqrt tan tanh angle erf".split()
FLOATING_PAIRS = "atan2 hypot copysign logaddexp nextafter".split()
UNARY = "abs bitwiseInvert ceil conj floor imag isfinite isinf isnan logicalNot nanToNum negative positive real round sign signbit square trunc".split()
BINARY = """add subtract multiply bitwiseAnd bitwiseOr bitwiseXor bitwiseLeftShift bitwiseRightShift equal notEqual less lessEqual
    greater greaterEqual logicalAnd logicalOr logicalXor maximum minimum floorDivide remainder""".split()
UNORDERED = """less lessEqual greater greaterEqual maximum minimum max min nanmax nanmin argmax argmin sort argsort median quantile
    nanquantile clip searchsorted erf""".split()
EXACT = UNARY + BINARY + """where astype clip sum nansum max min nanmax nanmin argmax argmin any all countNonzero cumulativeSum sort
    argsort searchsorted matmul tensordot vecdot dot diff linalg.outer linalg.trace linalg.cross""".split()
MOVES = """slice permuteDims moveaxis flip roll reshape expandDims broadcastTo concat stack tile repeat pad tril triu take takeAlongAxis
    slidingWindowView linalg.diagonal fft.fftshift""".split()
SMOOTH = "add subtract negative real conj sum mean".split()


def snake(name):
    return re.sub("[A-Z]", lambda letter: "_" + letter[0].lower(), name)


def in_numpy(name, args, options):
    """Ours, in NumPy's words. We have no float16, and no order of complex numbers."""
    if name in UNORDERED and any(np.iscomplexobj(x) for x in args):
        raise TypeError
    options = {{"shape": "s", "axes": "axes"}.get(key, snake(key)): tuple(v) if key == "axis" and isinstance(v, list) else v for key, v in options.items()}
    if name in FLOATING + FLOATING_PAIRS:
        common = np.promote_types(np.result_type(*args), "float32")
        args = [np.asarray(x, common) for x in args]
    if name == "erf":
        return np.vectorize(math.erf, otypes=[args[0].dtype])(args[0])
    if name == "acosh" and np.iscomplexobj(args[0]):
        # The standard asks for this, which older C libraries lack.
        return np.where((args[0].real == 0) & np.isnan(args[0].imag), complex(np.nan, np.pi / 2), np.acosh(args[0]))
    if name == "slice":
        return args[0][tuple(slice(*entry) if isinstance(entry, list) else entry for entry in args[1:])]
    if name in ("take", "takeAlongAxis"):
        args = [args[0], np.asarray(args[1]).astype(int)]
    if name == "argsort":
        options["stable"] = True
    if name in ("quantile", "nanquantile", "median"):
        kept = args[0].dtype if args[0].dtype.kind == "f" else "float64"
        return np.asarray(getattr(np, name)(args[0].astype(kept), *args[1:], **options), kept)
    if name in ("round", "ceil", "floor", "trunc", "conj") and args[0].dtype == bool:
        return args[0]
    if name == "nanvar" or name == "nanstd":
        options["ddof"] = options.pop("correction", 0)
    home = np.lib.stride_tricks if name == "slidingWindowView" else np
    for part in snake(name).split("."):
        home = getattr(home, part)
    return home(*args, **options)


def encoded(x):
    x = np.asarray(x)
    return {"dtype": x.dtype.name, "shape": x.shape, "bytes": x.tobytes().hex()}


class Case:
    def __init__(self, inputs):
        self.inputs, self.values, self.steps = inputs, list(inputs), []
        self.exact = [True] * len(inputs)

    def resolved(self, arg):
        if isinstance(arg, dict):
            return self.values[arg["$"]]
        return [self.resolved(x) for x in arg] if isinstance(arg, list) else arg

    def add(self, name, args, options={}):
        """Leaves out what NumPy refuses, and what would turn a rounding error into another result."""
        exact = all(self.exact[int(i)] for i in re.findall(r'"\$": (\d+)', json.dumps([args, options])))
        if not exact and name not in MOVES + SMOOTH:
            return
        try:
            given = self.resolved(args)
            result = np.asarray(in_numpy(name, given, {key: self.resolved(v) for key, v in options.items()}))
        except (TypeError, ValueError, IndexError, OverflowError):
            return
        if result.size > 4000 or result.ndim > 5:
            return
        is_small = result.dtype.kind in "biu" or not (np.abs(np.nan_to_num(result, posinf=0, neginf=0)) > 500).any() and (result * 16 == np.round(result * 16))[np.isfinite(result)].all()
        self.values.append(result)
        self.exact.append(bool(exact and name in EXACT + MOVES and is_small))
        self.steps.append({"name": name, "args": args, "options": options, "result": encoded(result)})

    def text(self):
        return {"inputs": [encoded(x) for x in self.inputs], "steps": self.steps}


def drawn_array(r, shape):
    dtype = np.dtype(r.choice(TYPES + ["float64"] * 6))
    count = math.prod(shape)
    draw = lambda: np.array([r.randint(0 if dtype.kind in "ub" else -12, 1 if dtype.kind == "b" else 12) for _ in range(count)], float)
    x = draw() if dtype.kind in "biu" else draw() / 4 + (1j * draw() / 4 if dtype.kind == "c" else 0)
    if dtype.kind == "f" and r.random() < 0.2:
        x[[r.random() < 0.1 for _ in range(count)]] = np.nan
    return x.astype(dtype).reshape(shape)


def drawn_step(r, case):
    pick = lambda: {"$": max(r.randrange(len(case.values)) for _ in range(2))}
    a, b = pick(), pick()
    x = case.resolved(a)
    other = r.choice([b, b, b, r.randint(0, 5), 1.5, True])
    axis = r.randrange(-x.ndim, x.ndim) if x.ndim else 0
    extent = x.shape[axis] if x.ndim else 1
    some = r.sample(range(x.ndim), r.randint(0, x.ndim))
    reducing = {**r.choice([{}, {"axis": axis}, {"axis": axis}, {"axis": some}]), **r.choice([{}, {"keepdims": True}])}
    indices = lambda *shape: np.reshape([r.randrange(-extent, max(1, extent)) for _ in range(math.prod(shape))], shape).tolist()
    entry = lambda n: r.choice([r.randrange(n), [*sorted([r.randrange(n), r.randint(0, n)]), r.randint(1, 3)], [1, n], [0, n - 1], [0, n]]) if n else [0, 0]
    first = r.choice([d for d in range(1, x.size + 2) if x.size % d == 0])
    elementwise = [
        lambda: (r.choice(UNARY + FLOATING), [a]),
        lambda: (r.choice(BINARY + FLOATING_PAIRS + ["divide"]), r.sample([a, other], 2)),
        lambda: (r.choice(["add", "subtract", "multiply"]), [a, b]),
        lambda: ("pow", [a, r.choice([2, 3, 0.5, 9, 0])]),
        lambda: ("where", [pick(), a, other]),
        lambda: ("clip", [a, 1, 3]),
        lambda: ("astype", [a, r.choice([t for t in TYPES if np.can_cast(x.dtype, t, "same_kind")] + ["bool"])]),
    ]
    along_axes = [
        lambda: (r.choice("sum mean max min any all countNonzero nansum nanmean nanmax nanmin prod var std".split()), [a], reducing),
        lambda: (r.choice(["sum", "mean", "max"]), [a], reducing),
        lambda: (r.choice(["var", "nanvar", "nanstd"]), [a], {"axis": axis, "correction": int(extent > 4)}),
        lambda: (r.choice(["argmax", "argmin", "median"]), [a], r.choice([{}, {"axis": axis}])),
        lambda: (r.choice(["quantile", "nanquantile"]), [a, r.choice([0.3, [0, 0.45, 1]])], {"axis": axis}),
        lambda: (r.choice(["cumulativeSum", "cumulativeProd"]), [a], {"axis": axis, "includeInitial": r.random() < 0.3}),
        lambda: (r.choice(["sort", "argsort"]), [a], {"axis": axis}),
        lambda: ("searchsorted", [[-2, 0, 0, 0.5, 3, 7], a], {"side": r.choice(["left", "right"])}),
        lambda: ("diff", [a], {"axis": axis, "n": r.randint(1, 2)}),
        lambda: ("slice", [a, *[entry(n) for n in x.shape]]),
        lambda: ("slice", [a, *[entry(n) for n in x.shape]]),
        lambda: ("permuteDims", [a, r.sample(range(x.ndim), x.ndim)]),
        lambda: ("moveaxis", [a, axis, 0]),
        lambda: ("flip", [a], {"axis": some}),
        lambda: ("roll", [a, r.randint(-9, 9)], r.choice([{}, {"axis": axis}, {"axis": axis}])),
        lambda: ("reshape", [a, r.choice([[-1], [first, -1], [-1, 1, first]])]),
        lambda: ("expandDims", [a, axis]),
        lambda: ("broadcastTo", [a, [2, *x.shape]]),
        lambda: (r.choice(["concat", "stack"]), [[a, r.choice([a, b]), a][: r.randint(2, 3)]], {"axis": axis}),
        lambda: ("tile", [a, [r.randint(1, 3) for _ in range(r.randint(1, 2))]]),
        lambda: ("repeat", [a, r.randint(0, 3)], {"axis": axis}),
        lambda: ("pad", [a, [r.randint(0, 2), r.randint(0, 9)]], {"mode": r.choice("constant edge wrap reflect symmetric".split())}),
        lambda: ("take", [a, indices(r.randint(1, 6))], {"axis": axis}),
        lambda: ("takeAlongAxis", [a, indices(*[3 if i == axis % x.ndim else n or 1 for i, n in enumerate(x.shape)])], {"axis": axis}),
        lambda: ("slidingWindowView", [a, r.randint(1, 3)], {"axis": axis}),
        lambda: (r.choice(["matmul", "dot", "vecdot", "linalg.outer", "linalg.cross"]), [a, b]),
        lambda: ("tensordot", [a, a], {"axes": [some, some]}),
        lambda: ("linalg.vectorNorm", [a], {"axis": axis, "ord": r.choice([0, 1, 2, 3])}),
        lambda: ("fft." + r.choice(["fft", "ifft", "rfft", "irfft", "hfft"]), [a], {"axis": axis, "n": r.choice([extent, extent, 6])}),
        lambda: ("fft." + r.choice(["fftn", "rfftn", "ifftn", "fftshift"]), [a]),
    ]
    of_matrices = [
        lambda: (r.choice(["tril", "triu"]), [a], {"k": r.randint(-2, 2)}),
        lambda: (r.choice(["linalg.diagonal", "linalg.trace"]), [a], {"offset": r.randint(-2, 2)}),
        lambda: ("linalg.matrixNorm", [a], {"ord": r.choice(["fro", 1, -1])}),
    ]
    step = r.choice(elementwise * 3 + along_axes * (x.ndim > 0) + of_matrices * (x.ndim > 1))()
    # NumPy rounds a float32 product at each step, and spreads NaN through a transform by its own algorithm.
    if "quantile" in step[0] and x.size == 0:
        return
    if step[0].startswith("fft.") and not np.isfinite(x).all() or "rod" in step[0] and x.dtype.kind in "fc" and x.size > 40:
        return
    case.add(*step)


def drawn_case(r):
    shape = [r.choice([1, 2, 3, 4, 5, 7, 12, 20] * 4 + [0]) for _ in range(r.randint(1, 3))]
    shapes = [shape, r.choice([shape, shape[::-1]]), [r.choice([1, n]) for n in shape[r.randrange(len(shape)) :]]]
    case = Case([drawn_array(r, one) for one in shapes])
    while len(case.steps) < 7:
        drawn_step(r, case)
    return case


def special_values(dtype):
    if dtype.kind == "b":
        return np.array([False, True])
    if dtype.kind in "iu":
        low, high = int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)
        return np.array([v for v in [low, low + 1, -7, -1, 0, 1, 2, 5, 31, 64, high - 1, high] if v >= low], dtype)
    info = np.finfo(dtype)
    sizes = [0, 0.5, 1, 1.5, 2.5, 3, np.inf] + ([info.smallest_subnormal, info.tiny, 3 * info.tiny, info.max] if dtype.kind == "f" else [])
    reals = np.array(sizes + [-float(x) for x in sizes] + [np.nan], info.dtype)
    return reals if dtype.kind == "f" else np.stack(np.meshgrid(*[reals[[0, 2, 4, 6, 7, 8, 11, 13, 14]]] * 2), -1).view(dtype).ravel()


def special_case(name):
    """Each function on the corners of one type. NumPy's products of complex infinities are not C's."""
    x = special_values(np.dtype(name))
    pairs = x[np.isfinite(x)] if x.dtype.kind == "c" else x
    case = Case([x, pairs[:, None], pairs, pairs[(pairs >= 0) | (x.dtype.kind in "fc")]])
    for function in UNARY + FLOATING:
        case.add(function, [{"$": 2 if function in ("square", "sign", "log2", "log10", "log1p", "expm1") else 0}])
    for step in case.steps if x.dtype.kind == "c" else []:
        # C leaves the signs open where there is no direction.
        step["signless"] = np.repeat(np.isnan(x) | np.isinf(x.imag if step["name"][-1] == "h" else x.real), 2).tolist() if step["args"] == [{"$": 0}] else []
    for function in BINARY + FLOATING_PAIRS + ["divide"] * (x.dtype.kind != "c"):
        case.add(function, [{"$": 1}, {"$": 2}])
    if x.dtype.kind != "c":
        case.add("pow", [{"$": 1}, {"$": 3}])
    for function in "max min argmax argmin sort argsort".split():
        case.add(function, [{"$": 0}])
    return case


if sys.argv[1] == "special":
    cases = [special_case(name) for name in TYPES]
else:
    cases = [drawn_case(random.Random(f"{sys.argv[2]} {i}")) for i in range(int(sys.argv[3]))]
print(json.dumps([case.text() for case in cases]))
