"""Best log-likelihoods, standard and inflated, from an independent Nelder-Mead search."""

DATA_SETS = ("simulated", "beaonre", "asiacomrisk", "lossalaefull")

_COLLAPSED = [(6316.97, 6316.97), (630.70, 706.64), (1565.00, 1750.54)]
_TABLE = {
    "mbbefd": [(14006.84, 14740.78), (8998.97, 9000.14), (1288.74, 1296.92), (2115.80, 2115.82)],
    "power_log": [(14006.84, 14740.78), *_COLLAPSED],
    "sine_log": [(9382.67, 12863.12), (9042.67, 9042.67), (1323.86, 1342.82), (2124.64, 2124.64)],
    "quadratic_exp": [(13147.90, 14911.41), *_COLLAPSED],
    "power_exp": [(15906.03, 16157.80), *_COLLAPSED],
    "lognormal": [(16285.03, 16285.08), (9110.64, 9112.12), (1413.73, 1425.96), (2124.79, 2125.32)],
    "pareto": [(6037.28, 7869.59), (9061.94, 9077.98), (1407.98, 1425.96), (2118.34, 2125.14)],
}

BEST = {
    (family + suffix, data): pair[index]
    for family, row in _TABLE.items()
    for data, pair in zip(DATA_SETS, row, strict=True)
    for index, suffix in enumerate(("", "_inflated"))
}
BEST |= {
    ("mbbefd_x2", data): best
    for data, best in zip(DATA_SETS, (15840.07, 9124.11, 1428.30, 2126.63), strict=True)
}


def options(name):
    """Turn a model's name into the arguments of Model."""
    family = name.removesuffix("_inflated").removesuffix("_x2")
    return {"family": family, "inflated": "inflated" in name, "components": 1 + ("_x2" in name)}
