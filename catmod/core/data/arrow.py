"""Handing bytes to Arrow."""

import pyarrow as pa


def arrow_reader(content: bytes) -> pa.BufferReader:
    """A file over a copy of `content` that Arrow owns.

    Arrow's threads may let go of a file after the read has returned. If it were a Python object
    and the interpreter were exiting by then, the process would abort.
    """
    sink = pa.BufferOutputStream()
    sink.write(content)
    return pa.BufferReader(sink.getvalue())
