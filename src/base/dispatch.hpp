#pragma once

// This marks a function of plain loops. The compiler vectorises it once for each instruction set, and the
// best version is chosen at run time.
#if defined(__x86_64__) && !defined(__clang__) && __GNUC__ >= 12
#define RINGSCAN_DISPATCHED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define RINGSCAN_DISPATCHED
#endif
