"""A litebird_sim script in which one line is changed, so that ringscan makes the map.

usage: [mpirun -n 2] python litebird_one_line.py PICTURE.png
"""

import sys
import tempfile

import healpy
import litebird_sim as lbs
import matplotlib.pyplot as plt
import numpy as np
import ringscan.litebird

if len(sys.argv) != 2:
    sys.exit(__doc__)

# Four detectors with 1/f noise, behind a half-wave plate, for a day.
folder = tempfile.TemporaryDirectory()
sim = lbs.Simulation(base_path=folder.name, start_time=0.0, duration_s=86400.0, random_seed=1,
                     imo=lbs.Imo(flatfile_location=lbs.PTEP_IMO_LOCATION))
sim.set_scanning_strategy(lbs.SpinningScanningStrategy(np.radians(45), 1 / 11540, 1 / 1200), delta_time_s=10)
sim.set_instrument(lbs.InstrumentInfo(name="telescope", spin_boresight_angle_rad=np.radians(50)))
sim.create_observations(
    [lbs.DetectorInfo(name=f"d{angle}", sampling_rate_hz=19.0, net_ukrts=50.0, fknee_mhz=50.0, fmin_hz=1e-5,
                      alpha=1.5, pol_angle_rad=np.radians(angle)) for angle in (0, 45, 90, 135)],
    num_of_obs_per_detector=4)
sim.set_hwp(lbs.IdealHWP(ang_speed_radpsec=4.8))
sim.prepare_pointings()
sim.add_noise()

params = lbs.DestriperParameters(lbs.CoordinateSystem.Ecliptic, samples_per_baseline=380, iter_max=500)
# It was: result = sim.make_destriped_map(nside=32, params=params)
result = ringscan.litebird.make_destriped_map(sim, nside=32, params=params)

if lbs.MPI_COMM_WORLD.rank == 0:
    plt.figure(figsize=(9, 3))
    for place, title, maps in [(1, "Binned", result.binned_map), (2, "Destriped", result.destriped_map)]:
        noise = 1e6 * (maps[0] - np.nanmean(maps[0]))
        print(f"{title}: {np.nanstd(noise):.1f} uK rms in I")
        healpy.mollview(noise, sub=(1, 2, place), title=title, unit="uK", min=-150, max=150, cmap="RdBu_r")
    plt.savefig(sys.argv[1], dpi=80)
folder.cleanup()
