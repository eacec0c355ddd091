#pragma once

#include <mpi.h>
#include <pybind11/pybind11.h>

#include <functional>
#include <optional>

// How Python's threads, signals and exceptions meet the engine. Call all of it with the GIL.
namespace ringscan {

/// Starts MPI if nothing has. Without a Fortran handle, it is this process alone.
MPI_Comm communicator_of(std::optional<int> handle);

/// Runs `work` without the GIL, after any other thread's. Its errors become the package's.
void call_engine(const std::function<void()>& work);

/// From within that work, and without the GIL, runs Python code. What that raises becomes the error's cause.
void call_python(const std::function<void()>& work);

}  // namespace ringscan
