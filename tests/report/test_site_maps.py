import numpy as np
from matplotlib.path import Path

from oed.config.map_layer import Layer
from oed.config.models.site_map import aquifer_layers
from oed.fem.mesh import Mesh
from oed.models import FixedHead
from oed.report.labels import clear_places, points_along
from oed.report.views import views_of


def test_a_box_in_3d_is_drawn_at_its_own_size():
    side = views_of(Mesh.box([100.0, 80.0, 40.0], [4, 3, 2]).space, None)[1]
    across, up, _ = side.pixels()
    assert (across[0], across[-1], up[0], up[-1]) == (0, 100, 0, 40)


def test_a_fixed_side_is_a_point_in_1d_and_a_frame_in_3d():
    def parts(*cells):
        mesh = Mesh.box([1.0] * len(cells), cells)
        return np.array(aquifer_layers(mesh, [FixedHead(0.0, "right")], [], [], [])[0].parts)

    assert parts(4).tolist() == [[[1.0]]]
    frame = parts(2, 2, 2)
    assert np.linalg.norm(frame[:, 0] - frame[:, 1], axis=1).sum() == 4
    assert (frame[..., 0] == 1).all()


def test_a_contours_label_keeps_off_a_river_the_candidates_and_the_edge():
    contour, site = Path([[50, 0], [50, 100]]), np.array([[0, 0], [100, 100]])
    river = points_along(Layer("River", "lines", [[[0, 8], [100, 8]]]), step=1)
    dots = np.array([[50, 15], [50, 20], [50, 25]])
    ((x, y),) = clear_places([contour], river, dots, site)
    assert x == 50 and 28 < y <= 93
    along = points_along(Layer("River", "lines", [contour.vertices]), step=1)
    assert clear_places([contour], along, dots, site) == []
