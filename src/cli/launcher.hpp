#pragma once

#include <string_view>

namespace ringscan {

/// The value of an environment variable, or nothing.
std::string_view environment(const char* name);

/// Throws `InputError` if the launcher started more tasks than MPI has joined: each would do the whole job.
void require_joined_tasks(int world_size);

}  // namespace ringscan
