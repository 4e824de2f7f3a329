"""Bivariate sea states a second at the paper's size, and how the cost grows with the mesh."""

import time

import numpy as np

import catmod
from catmod.toolkit.footprints import Footprinter
from catmod_sea_state.lognormal import LogNormal
from catmod_sea_state.spde.elements import Elements
from catmod_sea_state.spde.likelihood import Approximation, FieldLikelihood
from catmod_sea_state.spde.mesh import Mesh
from catmod_sea_state.spde.normal_scores import Block
from catmod_sea_state.spde.parameters import Box
from catmod_sea_state.spde.sampling import MeshSampler
from tests.plugins.sea_state import seas

FIELDS = [seas.wavy_field(1, 4, 1300, 3.66, 1e-3), seas.wavy_field(2, 4, 1500, 3.16, 5e-3)]
RHO = np.array([[1.2]])


def seconds(work):
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def whole_events(sites, sampler, count):
    """Days with both variables at every site, in metres and seconds."""
    hazard = catmod.Hazard(variables=("swh", "mwp"), units=("m", "s"))
    margins = LogNormal(median=(2.5, 8), log_sd=(0.35, 0.15)).given(hazard).at(sites, hazard.season)
    floor = np.full(len(sites), -np.inf)
    stage = catmod.Stage(hazard, sites, margins.threshold, floor, margins, None)
    footprinter = Footprinter(stage, sampler.latent)
    for field in sampler.draw(np.random.default_rng(1), [range(1)] * count):
        footprinter.event(field, range(1))


def costs(step, count):
    sites = seas.north_atlantic(step)
    mesh, box = Mesh.around(sites, 111.2 * step, 1700), Box.around(sites)
    setup, sampler = seconds(lambda: MeshSampler(mesh, box, FIELDS, RHO, sites))
    drawing, scores = seconds(lambda: seas.draw(sampler, count))
    whole = seconds(lambda: whole_events(sites, sampler, count))[0]
    elements = Elements(mesh, box)
    block = Block(mesh.node_at(sites), scores[:, :32].transpose(0, 2, 1))
    likelihood, near = FieldLikelihood(elements, [block], 0), Approximation(elements, FIELDS[0])
    scoring = seconds(lambda: likelihood.deviance(FIELDS[0], near))[0]
    return len(sites), len(mesh), np.array([setup, drawing / count, whole / count, scoring])


def main():
    costs(3.0, 32)  # compiles the kernels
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
