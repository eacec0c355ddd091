#pragma once

#include <mpi.h>
#include <pybind11/pybind11.h>

#include <functional>
#include <optional>

// This file is where Python's threads, signals and exceptions meet the engine.
namespace ringscan {

/// Returns the communicator that has this Fortran handle, or without one, that of this process alone. It
/// starts MPI if nothing has. The caller holds the GIL.
MPI_Comm communicator_of(std::optional<int> handle);

/// Runs `work` without the GIL, once no other thread is in the engine, and turns its errors into the
/// package's exceptions. The caller holds the GIL.
void call_engine(const std::function<void()>& work);

/// Runs Python code from within the work of `call_engine`. An exception that the code raises becomes the
/// cause of that call's error.
void call_python(const std::function<void()>& work);

/// While this is set, this thread's calls stop at the next point at which all their ranks can.
void request_stop(bool wanted);

}  // namespace ringscan
