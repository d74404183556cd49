"""The class of every figure. Importing this loads Matplotlib."""

import matplotlib as mpl
import matplotlib.pyplot as plt
from matplotlib.figure import Figure


class ShownOnce(Figure):
    """A notebook would show a plain figure twice: as a cell's value, and at the cell's end."""

    def _ipython_display_(self) -> None:
        from IPython.core.pylabtools import print_figure
        from IPython.display import Image, display

        display(Image(print_figure(self)))
        if "inline" in mpl.get_backend():
            plt.close(self)
