"""Bivariate sea states a second at the paper's size, and how the cost grows with the mesh."""

import time
from collections import deque

import numpy as np

import catmod
from catmod.toolkit.footprints import Footprinter
from catmod_sea_state.lognormal import LogNormal
from catmod_sea_state.spde.elements import Elements
from catmod_sea_state.spde.fitted import FittedSpde
from catmod_sea_state.spde.likelihood import Approximation, FieldLikelihood
from catmod_sea_state.spde.mesh import Mesh
from catmod_sea_state.spde.normal_scores import Block
from catmod_sea_state.spde.parameters import Box
from catmod_sea_state.spde.persistence import Persistence, TimeScale
from catmod_sea_state.spde.sampling import MeshSampler
from tests.plugins.sea_state import seas

FIELDS = [seas.wavy_field(1, 4, 1300, 3.66, 1e-3), seas.wavy_field(2, 4, 1500, 3.16, 5e-3)]
RHO = np.array([[1.2]])


def seconds(work):
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def fields(sampler, count):
    """The seconds that so many days take, drawn one at a time as a simulator does."""
    days = [range(day, day + 1) for day in range(count)]
    return seconds(lambda: deque(sampler.draw(np.random.default_rng(1), days), maxlen=0))[0]


def whole_events(sites, sampler, count, marginal=None):
    """Days with both variables at every site, in metres and seconds."""
    hazard = catmod.Hazard(variables=("swh", "mwp"), units=("m", "s"))
    marginal = marginal or LogNormal(median=(2.5, 8), log_sd=(0.35, 0.15)).given(hazard)
    margins, floor = marginal.at(sites, hazard.season), np.full(len(sites), -np.inf)
    stage = catmod.Stage(hazard, sites, np.ones(len(sites)), floor, margins, None)
    footprinter = Footprinter(stage, sampler.latent)
    days = [range(day, day + 1) for day in range(count)]
    started = time.process_time()
    for field in sampler.draw(np.random.default_rng(1), days):
        footprinter.event(field, range(1))
    return time.process_time() - started


def cost_of_time(count=320):
    """The defaults at their dearest, with every time scale and a drift, over the paper's model."""
    sites = seas.north_atlantic()
    mesh, box = Mesh.around(sites, 111.2 * 0.75, 1700), Box.around(sites)
    paper = FittedSpde(variables=("h", "t"), fields=tuple(FIELDS), rho=RHO, mesh=mesh, box=box)
    first = [TimeScale(share=0.19, hours=h, smooth=True, drifts=h < 50) for h in 3 ** np.arange(5)]
    second = [TimeScale(share=1 / 3, hours=hours, smooth=True) for hours in (3, 12, 48)]
    scales = (*first, TimeScale(share=0.05, hours=np.inf)), tuple(second)
    persistence = Persistence(scales=scales, drift_km_h=(40, 10))
    models = paper, paper.model_copy(update={"persistence": persistence, "whole_period": True})
    samplers = [model.sampler(sites, catmod.Season(), 1) for model in models]
    record = seas.buoy(seas.storm_record(10))
    marginals = [LogNormal(tail=tail).fit(record) for tail in ("log-normal", "storm-peaks")]
    marginals = [each.model_copy(update={"sites": None}) for each in marginals]
    times = [
        [
            [fields(sampler, count), whole_events(sites, sampler, count, m)]
            for sampler, m in zip(samplers, marginals, strict=True)
        ]
        for _ in range(5)
    ]
    old, new = np.min(times, axis=0)
    print(
        f"Continuous time: {count / new[0]:,.0f} bivariate steps a second, each at "
        f"{new[0] / old[0]:.2f} times the cost of an independent one; as whole footprints with the "
        f"fitted tail and period, {count / new[1]:,.0f}, at {new[1] / old[1]:.2f} times"
    )


def costs(step, count):
    sites = seas.north_atlantic(step)
    mesh, box = Mesh.around(sites, 111.2 * step, 1700), Box.around(sites)
    setup, sampler = seconds(lambda: MeshSampler(mesh, box, FIELDS, RHO, sites))
    drawing = min(fields(sampler, count) for _ in range(5))
    whole, scores = (
        min(whole_events(sites, sampler, count) for _ in range(5)),
        seas.draw(sampler, 32),
    )
    elements = Elements(mesh, box)
    block = Block(mesh.node_at(sites), scores.transpose(0, 2, 1))
    likelihood, near = FieldLikelihood(elements, [block], 0), Approximation(elements, FIELDS[0])
    scoring = seconds(lambda: likelihood.deviance(FIELDS[0], near))[0]
    return len(sites), len(mesh), np.array([setup, drawing / count, whole / count, scoring])


def main():
    costs(3.0, 32)  # compiles the kernels
    cost_of_time()
    results = [costs(0.75, 640), costs(0.255, 96)]
    for sites, nodes, (setup, drawing, whole, scoring) in results:
        print(
            f"{sites:,} sea points, {nodes:,} nodes: {1 / drawing:,.0f} bivariate fields a second, "
            f"{1 / whole:,.0f} as whole footprints; set-up {setup:.1f} s; "
            f"one likelihood with its gradient {scoring:.1f} s"
        )
    (_, few, cheap), (_, many, dear) = results
    powers = np.log(dear / cheap) / np.log(many / few)
    names = ("set-up", "a field", "a footprint", "the likelihood")
    print("Growth: " + ", ".join(f"{n} N^{p:.2f}" for n, p in zip(names, powers, strict=True)))


if __name__ == "__main__":
    main()
