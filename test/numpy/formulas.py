"""Draws formulas, evaluates their text with NumPy 2, and prints both as JSON.

usage: formulas.py random SEED COUNT | programs SEED COUNT | listed

A case has `inputs`, a `text` in which $i stands for input number i, and `results`: the formula's value, or after a statement
all of the inputs.
"""
import ast, json, random, re, sys
from pathlib import Path
import numpy as np

np.seterr(all="ignore")
NAMES = {name: getattr(np, name) for name in dir(np) if not name.startswith("_")}


def encoded(x):
    x = np.asarray(x)
    return {"dtype": str(x.dtype), "shape": x.shape, "bytes": x.tobytes().hex()}


def run(text, inputs, is_statement):
    """Python's a, b = b, a on views reads what it has just written, so the right sides are copied."""
    arrays = [x.copy() for x in inputs]
    code = re.sub(r"\$(\d)", r"v[\1]", text)
    names = {**NAMES, "v": arrays, "np": np}
    if not is_statement:
        return [eval(code, names)]
    left, sign, right = re.split(r" ([-+*/%&|^]*=) ", code, maxsplit=1)
    value = eval(right, names)
    copied = lambda x: x.copy() if isinstance(x, np.ndarray) else x
    exec(f"{left} {sign} value", {**names, "value": tuple(map(copied, value)) if isinstance(value, tuple) else copied(value)})
    return arrays


def case_of(text, inputs, is_statement=False):
    results = run(text, inputs, is_statement)
    return {"text": text, "isStatement": is_statement, "inputs": [encoded(x) for x in inputs], "results": [encoded(x) for x in results]}


class Drawing:
    """Elements are small multiples of a quarter, so that sums and products are exact and comparisons cannot differ."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.generator = np.random.default_rng(self.random.getrandbits(32))
        extents = [self.random.randint(1, 5) for _ in range(2)]
        shapes = [[self.one_of(extents) for _ in range(self.random.randint(1, 4))] for _ in range(3)]
        self.inputs = [self.array(shape) for shape in shapes + [shapes[0]]]

    def one_of(self, choices):
        return self.random.choice(choices)

    def array(self, shape):
        whole = lambda: self.generator.integers(-8, 9, shape)
        dtype = self.one_of(["float64", "float64", "float32", "int32", "int64", "complex128"])
        return (whole() if "int" in dtype else whole() / 4 + (whole() * 0.5j if dtype == "complex128" else 0)).astype(dtype)

    def number(self):
        return self.one_of(["2", "3", "1", "2.0", "0.5", ".25", "1e0", "1j", "0x3", "True", "(7 // 2)", "(1 / 2)", "(-5 % 3)", "2 ** -1"])

    def slice(self):
        end = lambda: self.one_of(["", "", str(self.random.randint(-7, 7))])
        return f"{end()}:{end()}" + self.one_of(["", "", ":-1", ":2", ":-3", ":"])

    def index_array(self, extent):
        shape = self.one_of([[2], [2], [1], [3, 1], [3, 2]])
        return str(self.generator.integers(-extent, extent, shape).tolist())

    def subscripts(self, shape):
        """Those after an ellipsis are for the last axes."""
        count = self.random.randint(0, len(shape))
        cut = self.random.randint(0, count) if self.random.random() < 0.3 else None
        extents = shape[:count] if cut is None else shape[:cut] + shape[len(shape) - count + cut :]
        kinds = [lambda n: self.slice(), lambda n: self.slice(), lambda n: str(self.random.randint(-n, n - 1)), self.index_array]
        items = [self.one_of(kinds)(extent) if extent else ":" for extent in extents]
        if cut is not None or not items:
            items.insert(cut or 0, "...")
        while self.random.random() < 0.25:
            items.insert(self.random.randint(0, len(items)), "None")
        return ", ".join(items)

    def candidate(self, depth):
        inner = lambda: self.formula(depth - 1)
        operand = lambda: self.one_of([inner, lambda: f"({inner()})", self.number])()
        if depth == 0:
            return f"${self.random.randrange(len(self.inputs))}"
        x = inner()
        shape = np.shape(run(x, self.inputs, False)[0])
        axis = self.random.randrange(-len(shape), len(shape)) if shape else None
        operator = self.one_of("+ + - - * * @ // % < >= == != & | ^".split())
        forms = [
            lambda: f"{x} {operator} {operand()}",
            lambda: f"{operand()} {operator} {x}",
            lambda: f"{x} {self.one_of(['/ 4', '** 2', '** 2.0', '<< 2', '>> 1'])}",
            lambda: f"{self.one_of('-+~')}{x}",
            lambda: f"({x})[{self.subscripts(shape)}]",
            lambda: f"({x})[{self.subscripts(shape)}]",
            lambda: f"({x}).{self.one_of(['T', 'real', 'imag', 'sum()', 'ravel()', 'reshape(-1, 1)'])}",
            lambda: f"{self.one_of(['sum', 'max', 'cumsum', 'flip', 'argmin', 'count_nonzero'])}({x}, axis={axis})",
            lambda: f"sum({x}, {axis}, where=({inner()}) != 0, keepdims=True)",
            lambda: f"where(({inner()}) == 0, {x}, {operand()})",
            lambda: f"concatenate(({x}, {inner()}), {axis})",
            lambda: f"np.roll({x}, -2, axis={axis})",
        ]
        return self.one_of(forms)()

    def is_usable(self, text, is_statement=False):
        """We have no order of complex numbers, no chains of comparisons, and at most six axes."""
        try:
            run(text, self.inputs, is_statement)
            results = run(text, [x.view(Ordered) for x in self.inputs], is_statement)
        except Exception:
            return False
        fits = lambda x: np.ndim(x) <= 5 and np.size(x) < 2000 and np.all(np.abs(x) < 2**11) and np.all(x * 64 == np.round(x * 64))
        return all(map(fits, results)) and not has_chain(text)

    def formula(self, depth):
        while True:
            text = self.candidate(depth)
            if self.is_usable(text):
                return text

    def target(self, masks):
        number = self.random.randrange(len(self.inputs))
        shape = self.inputs[number].shape
        if not masks or self.random.random() < 0.7:
            return f"${number}[{self.subscripts(shape)}]"
        first = self.random.randrange(len(shape))
        end = self.random.randint(first + 1, len(shape))
        mask = f"${number}[{', '.join(':' if first <= axis < end else '0' for axis in range(len(shape)))}].real > 0"
        other = lambda: self.one_of([":", "0", "-1", "::-1", "None, :"])
        return f"${number}[{', '.join([other() for _ in shape[:first]] + [mask] + [other() for _ in shape[end:]])}]"

    def value_for(self, target):
        shape = np.shape(run(target, self.inputs, False)[0])
        if ">" in target:
            return self.number()
        extents = [self.one_of([extent, extent, 1]) for extent in shape[self.random.randint(0, len(shape)) :]]
        ramp = f"arange({int(np.prod(extents))}).astype(int32).reshape({tuple(extents)})"
        return self.one_of([self.number, lambda: ramp, lambda: self.formula(self.random.randint(0, 2))])()

    def statement(self):
        while True:
            sign = self.one_of(["=", "=", "=", "+=", "-=", "*=", "//=", "&="])
            count = self.one_of([1, 1, 2, 3]) if sign == "=" else 1
            targets = [self.target(masks=count == 1) for _ in range(count)]
            if not all(map(self.is_usable, targets)):
                continue
            text = f"{', '.join(targets)} {sign} {', '.join(map(self.value_for, targets))}"
            if self.is_usable(text, True):
                return text


class Ordered(np.ndarray):
    """An array that refuses to order complex numbers, and to lose their imaginary parts."""

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        if ufunc.__name__ in ("less", "greater", "less_equal", "greater_equal", "maximum") and any(map(np.iscomplexobj, inputs)):
            raise TypeError
        # x ** 2 takes a short cut through this, which gives int8 where power gives int64.
        if ufunc is np.square and inputs[0].dtype == bool:
            raise TypeError
        plain = lambda x: tuple(map(plain, x)) if isinstance(x, tuple) else np.asarray(x) if isinstance(x, Ordered) else x
        result = getattr(ufunc, method)(*plain(inputs), **{key: plain(value) for key, value in options.items()})
        return np.asarray(result).view(Ordered)

    def __array_function__(self, function, types, args, options):
        if function is np.argmin and np.iscomplexobj(args[0]):
            raise TypeError
        return np.asarray(super().__array_function__(function, types, args, options)).view(Ordered)

    def __getitem__(self, key):
        return np.asarray(super().__getitem__(key)).view(Ordered)

    def __setitem__(self, key, value):
        if np.iscomplexobj(value) and not np.iscomplexobj(self):
            raise TypeError
        super().__setitem__(key, value)


def has_chain(text):
    tree = ast.parse(re.sub(r"\$", "v", text))
    return any(isinstance(node, ast.Compare) and len(node.ops) > 1 for node in ast.walk(tree))


def drawn(seed):
    drawing = Drawing(seed)
    if drawing.random.random() < 0.45:
        return case_of(drawing.statement(), drawing.inputs, True)
    return case_of(drawing.formula(drawing.random.randint(1, 4)), drawing.inputs)


def program(seed):
    """Loops of statements whose slices move, grow and overlap, so that each plan serves many bindings. #i is the loop's counter."""
    draw = random.Random(seed)
    side = draw.choice([5, 8, 13])
    inputs = [np.random.default_rng(draw.getrandbits(32)).random([side, side]) for _ in range(3)]

    def index():
        return draw.choice(["#i", f"{side - 1} - #i", f"(3 * #i) % {side}", "0", "-1"])

    def span(length):
        start = draw.choice(["0", f"{side} - {length}", f"({side} - {length}) // 2"])
        return f"{start}:{start} + {length}"

    def piece(lengths, is_target=False):
        spans = [span(length) for length in lengths]
        while len(spans) < 2:
            spans.insert(draw.randint(0, len(spans)), index())
        text = f"${draw.randrange(3)}[{', '.join(spans)}]"
        turns = [text, text, f"{text}[::-1]"] + ([] if is_target else [f"roll({text}, #i - 2, 0)"])
        return draw.choice(turns) if lengths else text

    def value(lengths, depth):
        inner = draw.choice(["#i", "3"])
        forms = [
            lambda: f"({value(lengths, depth - 1)} {draw.choice('+-*')} {value(lengths[draw.randint(0, len(lengths)):], depth - 1)})",
            lambda: f"sum({piece([inner, *lengths])}, axis=0)" if len(lengths) < 2 else f"{piece(lengths[::-1])}.T",
            lambda: f"({piece([*lengths[:1], inner])} @ {piece([inner, *lengths[1:]])})",
            lambda: f"(#i / {side} * {piece(lengths)})",
        ]
        return draw.choice(forms)() if depth else piece(lengths)

    def statement():
        lengths = [draw.choice(["#i", f"({side} - #i)", "2", str(side)]) for _ in range(draw.randint(0, 2))]
        return f"{piece(lengths, True)} {draw.choice(['=', '=', '+=', '-='])} sin({value(lengths, draw.randint(0, 2))}) / 4"

    texts, arrays = [statement() for _ in range(6)], inputs
    for i in range(side):
        for text in texts:
            arrays = run(text.replace("#i", str(i)), arrays, True)
    return {"texts": [text.replace("#i", "$3") for text in texts], "count": side, "inputs": list(map(encoded, inputs)), "results": list(map(encoded, arrays))}


def listed():
    """$0 is 5×7, $1 has 7 rising numbers, $2 is 3×5×5, $3 is a complex 7×4, and $4 holds 23 integers."""
    generator = np.random.default_rng(1)
    normal = generator.standard_normal
    inputs = [normal([5, 7]), np.sort(normal(7)), normal([3, 5, 5]), normal([7, 4]) + 1j * normal([7, 4]), generator.integers(0, 9, 23)]
    lines = (Path(__file__).parent / "formulas.txt").read_text().splitlines()
    return [case_of(line, inputs) for line in lines if line]


if sys.argv[1] == "listed":
    print(json.dumps(listed()))
else:
    draw_case = program if sys.argv[1] == "programs" else drawn
    print(json.dumps([draw_case(f"{sys.argv[2]} {number}") for number in range(int(sys.argv[3]))]))
