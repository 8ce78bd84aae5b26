"""Write the gallery of families from the registry."""

import inspect
import textwrap
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pymc_bernegger as bg

STYLES = [("#0072B2", "-"), ("#D55E00", "--"), ("#009E73", ":")]


def picture(family, path):
    """Show the family's best attempt at three kinds of claims."""
    levels = (np.arange(400) + 0.5) / 400
    targets = {
        "peaked": bg.LogNormal.curve(mu=-0.95, sigma=0.56, shift=0.11),
        "Swiss Re Y1": bg.SwissRe.curve(c="Y1"),
        "Swiss Re Y4": bg.SwissRe.curve(c="Y4"),
    }
    figure = Figure(figsize=(8, 2.8), layout="constrained")
    density, exposure = figure.subplots(1, 2)
    z = np.linspace(0.002, 1, 300)
    for (label, target), (colour, dashes) in zip(targets.items(), STYLES, strict=True):
        curve = bg.Model(bg.Claims(target.ppf(levels)), family).mle(starts=4).curve
        for ax, method in ((density, "pdf"), (exposure, "exposure")):
            ax.plot(z, getattr(target, method)(z), color=colour, lw=5, alpha=0.2)
            ax.plot(z, getattr(curve, method)(z), color=colour, ls=dashes, label=label)
    density.set(xlabel="z", ylabel="Density", xlim=(0, 1), ylim=(0, 3.5))
    exposure.set(xlabel="z", ylabel="Exposure curve", xlim=(0, 1), ylim=(0, 1))
    exposure.legend(frameon=False)
    figure.savefig(path, dpi=110)


def section(name, family):
    description = inspect.getdoc(family).split("\nParameters\n")[0]
    domain = ", ".join(f"`{parameter.rule}`" for parameter in family.parameters)
    model = repr(bg.Model(bg.Claims([0.1, 0.5]), family)).split("\n", 1)[1]
    lines = [f"### {family.__name__}", f"```{{eval-rst}}\n{description}\n```", f"Domain: {domain}."]
    if family.unimodal:
        rules = ", ".join(f"`{parameter.rule}`" for parameter in family.unimodal.parameters)
        lines.append(f"With `unimodal=True`: {rules}.")
    lines += [
        f'Coordinates and default priors of `Model(claims, "{name}")`:',
        f"```text\n{textwrap.dedent(model)}\n```",
        f"![Shapes of the {name} family](/_generated/{name}.png)",
    ]
    return "\n\n".join(lines)


def write(folder: Path):
    for name, family in bg.FAMILIES.items():
        picture(family, folder / f"{name}.png")
    text = "\n\n".join(section(name, family) for name, family in bg.FAMILIES.items())
    (folder / "gallery.txt").write_text(text + "\n", encoding="utf-8")
