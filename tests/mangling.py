"""Slips of the hand and of habit, for tests that an input is never misread in silence."""

from hypothesis import strategies as st


@st.composite
def mangled(draw, text):
    """The text with a letter dropped, added, changed or swapped, or in another case or dress."""
    at, new = draw(st.integers(0, len(text) - 1)), draw(st.sampled_from("aehkmnst_ "))
    before, own, after = text[:at], text[at], text[at + 1 :]
    slips = [before + after, before + new + after, before + new + own + after]
    slips.append(before + after[:1] + own + after[1:])
    habits = [text.upper(), text.title(), f" {text} ", f"{text}s", f"my_{text}", f"{text}_2"]
    return draw(st.sampled_from(slips + habits))
