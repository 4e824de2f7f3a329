"""The empirical variogram of 25,000 points against GSTools', and simulation at as many points."""

import time
from itertools import islice

import gstools
import numpy as np
from threadpoolctl import threadpool_limits

import catmod
from catmod_variogram import Variogram, empirical_variogram
from catmod_variogram.models import fields_of

POINTS = 25_000


def timed(function):
    start = time.process_time()
    result = function()
    return result, time.process_time() - start


def main():
    threadpool_limits(1)
    gstools.config.NUM_THREADS = 1
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, POINTS))
    values, edges = rng.standard_normal(POINTS), np.linspace(0, 470, 16)
    empirical_variogram(x[:9], y[:9], values[:9], distance="planar")  # compiles
    ours, seconds = timed(lambda: empirical_variogram(x, y, values, distance="planar", bins=edges))
    (_, theirs), peer = timed(lambda: gstools.vario_estimate((x, y), values, edges))
    difference = np.abs(ours.semivariance - theirs).max()
    print(f"variogram of {POINTS:,} points: {seconds:.2f} s, GSTools {peer:.2f} s")
    print(f"  {peer / seconds:.1f} times as fast; largest difference {difference:.1e}")
    lon, lat = x / 100 - 95, y / 111 + 22
    _, seconds = timed(lambda: empirical_variogram(lon, lat, values, bins=edges))
    print(f"  by great circles: {seconds:.2f} s")

    sites = catmod.Sites(name=np.arange(POINTS), lon=lon, lat=lat)
    source, seconds = timed(lambda: fields_of(Variogram(model="exponential", range=100), sites))
    _, drawing = timed(lambda: list(islice(source.stream(rng), 200)))
    print(f"fields at {POINTS:,} points: {seconds:.1f} s to prepare, {5 * drawing:.1f} ms each")


if __name__ == "__main__":
    main()
