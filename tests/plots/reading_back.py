"""Reading the numbers back from a plot."""

import pandas as pd


def line(ax, label):
    (found,) = [line for line in ax.lines if line.get_label() == label]
    return found.get_xydata().T


def band(ax, position=0):
    """The lower and upper edges of a fit's band."""
    points = pd.DataFrame(ax.collections[position].get_paths()[0].vertices).groupby(0)[1]
    return points.min().to_numpy(), points.max().to_numpy()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
