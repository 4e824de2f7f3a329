"""Whether a name that nothing uses was probably meant for something that is missing."""

from catmod.toolkit.resemblance import lookalikes, misspelt, resembles, words

__all__ = ["lookalikes", "misspelt", "resembles", "words"]
