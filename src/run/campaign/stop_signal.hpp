#pragma once

namespace ringscan {

/// Makes SIGTERM, SIGUSR1, SIGUSR2 and SIGINT only ask this process to stop. A second SIGINT ends it.
void catch_stop_signals();
bool stop_requested();

}  // namespace ringscan
