"""The first cell of every page's kernel. It defines no name that a page could come to lean on."""


def _set_up():
    import warnings

    import pandas as pd
    import xarray as xr
    from IPython import get_ipython
    from IPython.display import display

    def show(message, category, *_):
        display({"text/x-warning": f"{category.__name__}: {message}"}, raw=True)

    warnings.showwarning = show
    pd.set_option("display.precision", 3, "display.width", 100, "display.max_colwidth", 200)
    xr.set_options(display_width=76)
    get_ipython().run_line_magic("matplotlib", "inline")
    get_ipython().run_line_magic(
        "config", "InlineBackend.print_figure_kwargs = {'bbox_inches': 'tight', 'dpi': 120}"
    )


def _command(arguments):
    """Run the command line, and show both its streams as a terminal would, less progress bars."""
    import contextlib
    import io

    from bayesnar.cli import main

    terminal = io.StringIO()
    with contextlib.redirect_stdout(terminal), contextlib.redirect_stderr(terminal):
        status = main(arguments)
    lines = terminal.getvalue().replace("\r\n", "\n").rstrip("\n").split("\n")
    print("\n".join(line for line in lines if "\r" not in line))
    if status:
        raise RuntimeError(f"bayesnar exited with status {status}: {lines[-1]}")


_set_up()
