"""A program written against any release keeps working."""

from tests.released import surface


def test_the_surface_is_as_recorded():
    recorded, current = surface.recorded(), surface.current()
    assert not sorted(recorded - current), "released, and must not disappear"
    assert not sorted(current - recorded), "new: run `make surface` to promise these too"
