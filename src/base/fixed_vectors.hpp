#pragma once

// Before Highway, in a file that keeps vectors in structs or arrays. Those of a scalable length cannot be.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
