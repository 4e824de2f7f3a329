"""The options that this plugin's loops share, since NumPy's functions are compiled again for each
set of options. Import this only where it is needed."""

from catmod.toolkit.jit import compiled

_QUICK = {"fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}
kernel = compiled(**_QUICK)
"""For a loop that Python calls, and that meets no NaN or infinity and never divides by zero."""
helper = compiled(**_QUICK, no_cpython_wrapper=True)
"""The same for a function that only compiled code calls. A call from Python would crash."""
