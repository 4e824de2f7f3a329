"""Space-time wind: speed against GSTools on the same Gaussian field, and memory over years."""

import time

import gstools
import numpy as np

from catmod.toolkit.geometry import KM_PER_DEGREE
from tests.benchmarks.measuring import EVENT_SETS, measure
from tests.plugins.hybrid_wind import synthetic

DURATION_HOURS, LENGTHS_KM = 26.0, (1080.0, 690.0)


def timed(draw):
    started = time.process_time()
    return draw(), time.process_time() - started


def against_gstools(cells, degrees, step_hours):
    """One month, set-up included. GSTools uses its default generator, of 1,000 modes."""
    kernel = {"duration_hours": DURATION_HOURS, "lengths_km": LENGTHS_KM}
    model = synthetic.stated(None, {"use": "multiscale-gaussian", **kernel}, step_hours, [8])
    season, sites = model.hazard.season, synthetic.grid(cells, cells, degrees)
    line = KM_PER_DEGREE * degrees * np.arange(cells)
    axes = (step_hours * np.arange(season.steps_per_year), line, line)
    # Its Gaussian correlation is exp(-π r² / 4l²), and ours exp(-π² r² / 2L²).
    scales = np.array([DURATION_HOURS, *LENGTHS_KM[::-1]]) / np.sqrt(2 * np.pi)

    def ours():
        field = synthetic.latent_years(model.dependence, sites, season, 1)[1]
        return field.reshape(-1, cells, cells)

    def theirs():
        return gstools.SRF(gstools.Gaussian(dim=3, len_scale=scales), seed=1).structured(axes)

    ours()  # loads the compiled loops
    (field, seconds), (peer, peer_seconds) = timed(ours), timed(theirs)
    print(
        f"{cells} x {cells} cells of {degrees}°, {len(field)} steps of {step_hours} h: "
        f"{1e9 * seconds / field.size:.0f} ns a value, GSTools "
        f"{1e9 * peer_seconds / peer.size:,.0f} ns, ratio {peer_seconds / seconds:,.0f}"
    )
    for name, values in (("catmod", field), ("GSTools", peer)):
        steps = ", ".join(f"{np.diff(values, axis=axis).std():.3f}" for axis in range(3))
        print(f"  {name}: deviation {values.std():.2f}; of steps in time, north, east {steps}")


def main():
    against_gstools(30, 0.75, 6)
    against_gstools(20, 0.25, 1)
    for years in (100, 2000):
        options = ("--years", years, "--workers", 1)
        cost = measure("run", EVENT_SETS / "caribbean_wind.toml", *options)
        print(f"caribbean_wind, {years:,} years: {cost}")


if __name__ == "__main__":
    main()
