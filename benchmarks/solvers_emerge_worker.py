"""Solves job.json in the current folder, under an interpreter that has EMerge and need not have ddslab."""

import json
from pathlib import Path
from typing import Any

import emerge as em
import gmsh
import numpy as np


def prism(shape: dict[str, Any]) -> Any:
    base = em.GCS.displace(0, 0, shape["bottom"])
    solid = em.geo.XYPolygon(*np.transpose(shape["outline"])).extrude(shape["top"] - shape["bottom"], base)
    return solid.set_material(em.Material(er=shape["permittivity"]))


def main() -> None:
    job = json.loads(Path("job.json").read_text())
    model = em.Simulation("meander", loglevel="INFO")
    for shape in job["bulk"]:
        prism(shape).background()
    sleeves = [prism(shape).prio_set(100 + index) for index, shape in enumerate(job["sleeves"])]
    model.commit_geometry()
    model.mw.set_frequency(job["frequency"])

    model.mw.bc.PMC(model.select.face.inplane(0, 0, 0, em.ZAX))
    for number, (strip, ground) in enumerate(job["ports"], 1):
        port = model.mw.bc.ModalPort(model.select.face.inplane(*strip, em.XAX), number, modetype="TEM")
        port.set_integration_line(strip, ground, 401)

    for sleeve in sleeves:
        model.mesher.set_domain_size(sleeve, job["step"])
    model.mesher.set_boundary_size(sleeves[-1].boundary(), job["step"], max_size=job["largest"])
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)  # Or a sleeve's thickness sets the size.
    gmsh.option.setNumber("Mesh.AngleToleranceFacetOverlap", 1e-3)  # Thin facets are meant.
    model.generate_mesh()

    model.settings.mw_cap_sp_single = model.settings.mw_cap_sp_col = False  # The results as solved.
    data = model.mw.run_sweep().scalar.grid
    result = {
        "real": data.Sp.real.tolist(),
        "imaginary": data.Sp.imag.tolist(),
        "beta": data.beta.real.tolist(),
        "impedance": data.Z0.real.tolist(),
        "tetrahedra": int(model.mesh.n_tets),
    }
    Path("result.json").write_text(json.dumps(result))


if __name__ == "__main__":
    main()
