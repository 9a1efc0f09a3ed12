"""Writes the made-up example site: image-source rays in a flat bay, in BELLHOP's ASCII layout.

python experiments/make_example_site.py > docs/example/bay.arr
"""

import numpy as np

FREQUENCY_HZ, SOUND_MPS, DEPTH_M, SOURCE_DEPTH_M = 18_000, 1500, 12, 9
RECEIVER_DEPTHS_M = [2, 5, 8]
RANGES_M = list(range(300, 701, 40))
SURFACE_GAIN, BOTTOM_GAIN = -0.8, 0.55
LOSS_DB_PER_KM = 3.5


def rays(depth_m: float, range_m: float) -> list[str]:
    rows = []
    for order in range(-2, 3):
        for mirrored in (False, True):
            image_m = 2 * order * DEPTH_M + (-SOURCE_DEPTH_M if mirrored else SOURCE_DEPTH_M)
            surface, bottom = abs(order - mirrored), abs(order)
            length_m = np.hypot(range_m, depth_m - image_m)
            gain = SURFACE_GAIN**surface * BOTTOM_GAIN**bottom / length_m
            loss_s = (
                -LOSS_DB_PER_KM * length_m / 1000 * np.log(10) / 20 / (2 * np.pi * FREQUENCY_HZ)
            )
            arrival_deg = np.degrees(np.arctan2(depth_m - image_m, range_m))
            launch_deg = -arrival_deg if mirrored else arrival_deg
            rows.append(
                f"{abs(gain):.4e} {180 * (gain < 0)} {length_m / SOUND_MPS:.8f} {loss_s:.3e} "
                f"{launch_deg:.2f} {arrival_deg:.2f} {surface} {bottom}"
            )
    return rows


if __name__ == "__main__":
    links = [rays(depth_m, range_m) for depth_m in RECEIVER_DEPTHS_M for range_m in RANGES_M]
    print("'2D'", FREQUENCY_HZ, sep="\n")
    for values in ([SOURCE_DEPTH_M], RECEIVER_DEPTHS_M, RANGES_M):
        print(len(values), *values)
    print(max(map(len, links)))
    for link in links:
        print(len(link), *link, sep="\n")
