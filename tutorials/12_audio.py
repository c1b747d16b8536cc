"""
12. Repairing audio
===================

Music is sparse in short-time spectra: at any moment it has only a few frequencies. Clipping, clicks
and gaps are confined in time instead, and hum to a few frequencies that hardly change. So each can
be separated from the music. `lqopt.audio` has a recipe for each. Gaps need a mask, and the other
kinds of damage are detected automatically.
"""

import matplotlib.pyplot as plt
import numpy as np
from pylops import Identity

import lqopt
from lqopt import audio, datasets

rate = 16000
clean = datasets.music(3.0, rate)
time = np.arange(len(clean)) / rate


def sdr(sound):
    """Return the signal-to-distortion ratio in decibels."""
    return -20 * np.log10(datasets.relative_error(clean, sound))


def compare(damaged, repair, around, width):
    """Print what the recipe found, and draw `width` samples around one place."""
    print(*repair.notes, sep="\n")
    part = slice(max(around - width // 2, 0), around + width // 2)
    _, ax = plt.subplots(figsize=(8, 2.8), layout="constrained")
    ax.plot(time[part], clean[part], color="0.8", linewidth=4, label="original")
    for sound, label, colour in ((damaged, "damaged", "C3"), (repair.restored, "repaired", "C0")):
        ax.plot(time[part], sound[part], colour, linewidth=1, label=f"{label}: {sdr(sound):.0f} dB")
    ax.set_xlabel("seconds")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


# %%
# Clipping
# --------
# A clipped sample is not wholly lost: the truth lies beyond the level at which it was cut. So the
# damage is a component that is confined to those samples and to one sign. The legends give the
# signal-to-distortion ratio of the whole recording.

clipped = datasets.clip_to_sdr(clean, 10)
compare(clipped, audio.declip(clipped, rate), around=np.argmax(np.abs(clean)), width=400)

# %%
# The recipe is a `~lqopt.Problem` that you could write yourself. The music is sparse in an
# `~lqopt.STFT`, where each coefficient is shrunk according to the energy of its neighbours in time
# and frequency. The damage may take any value on the clipped samples, as long as it moves them
# towards zero.

sides = np.sign(clipped) * (np.abs(clipped) == clipped.max())
shrinkage = lqopt.NeighbourhoodShrinkage([1, 2, 1], [0.2, 1, 0.2])
music = lqopt.Component(lqopt.STFT(len(clipped), 2048), shrinkage, name="music", balanced=True)
allowed = lqopt.Confined(support=sides != 0, sign=-sides)
damage = lqopt.Component(Identity(len(clipped)), allowed, name="damage")

problem = lqopt.Problem(music + damage, clipped.astype(np.float32), beta=1e-4)
solver = lqopt.BregmanBCD(momentum=0.7, continuation=lqopt.Continuation(1.0, 0.9))
result = solver.solve(problem, niter=90, warn=False)
print(f"from {sdr(clipped):.0f} dB to {sdr(clipped - result.signals['damage']):.0f} dB")

# %%
# The recipe also has to find the damage. Here the peaks were rounded off by soft saturation, so
# there is no flat level to look for. `~lqopt.audio.declip` estimates the curve and inverts it.

rounded = np.tanh(3 * clean) / 3
compare(rounded, audio.declip(rounded, rate), around=np.argmax(np.abs(clean)), width=400)

# %%
# Clicks
# ------
# A click is a short burst at an unknown place. `~lqopt.audio.declick` finds the bursts, and
# changes just those samples. All others come back bit for bit, and the ``mask`` says which were
# which.

clicked = datasets.add_clicks(clean, rate)
repair = audio.declick(clicked, rate)
compare(clicked, repair, around=np.argmax(np.abs(clicked - clean)), width=400)
print("untouched outside the mask:", np.all((repair.restored == clicked)[~repair.mask]))

# %%
# Gaps
# ----
# When samples are known to be missing, pass their mask. The notes on either side carry on through
# the gap.

missing = datasets.gap_mask(len(clean), rate, duration=0.02)
gapped = np.where(missing, 0, clean)
compare(gapped, audio.inpaint(gapped, rate, missing), around=np.argmax(missing) + 160, width=800)

# %%
# Hum
# ---
# Hum is in every sample, so a spectrogram shows it best: horizontal lines at the multiples of the
# mains frequency. Notch filters would cut the music there as well. `~lqopt.audio.dehum` subtracts
# only what is steady.

humming = datasets.add_hum(clean, rate, frequency=50.2, level=-3)
repair = audio.dehum(humming, rate)
print(*repair.notes, sep="\n")

figure, axes = plt.subplots(1, 3, sharey=True, figsize=(9, 3.4), layout="constrained")
for ax, sound in zip(axes, (clean, humming, repair.restored), strict=True):
    ax.specgram(sound, NFFT=2048, Fs=rate, noverlap=1792, vmin=-70, vmax=-20, cmap="magma")
    ax.set(xlabel="seconds", ylim=(0, 600))
axes[0].set(title="original", ylabel="hertz")
axes[1].set_title(f"with hum: {sdr(humming):.0f} dB")
axes[2].set_title(f"repaired: {sdr(repair.restored):.0f} dB")
plt.show()

# %%
# This tune is synthetic; the manual's results give the figures for real recordings. The recipes
# take arrays as ``soundfile.read`` returns them, with any number of channels. In the shell they are
# ``lqopt declip``, ``declick``, ``dehum`` and ``inpaint``.
