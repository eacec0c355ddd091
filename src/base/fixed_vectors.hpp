#pragma once

// Include this before Highway in a file that keeps vectors in structs or arrays. It turns off the targets
// whose vectors have no fixed length, since those cannot be stored so.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
