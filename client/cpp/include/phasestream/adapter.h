// What the modules for simulators share: units and warnings.
#ifndef PHASESTREAM_ADAPTER_H
#define PHASESTREAM_ADAPTER_H

#include <phasestream/client.h>

#include <cstddef>
#include <optional>
#include <string>

namespace phasestream {

/// The seconds in a unit such as "ms" or "hours"; empty if it is no known unit of time.
PHASESTREAM_API std::optional<double> seconds_in(const std::string& unit);

/// The bytes in a unit such as "KB" (1000), "KiB" (1024) or "bits"; empty if it is no known unit
/// of data.
PHASESTREAM_API std::optional<double> bytes_in(const std::string& unit);

/// The seconds that 1 stands for, in gaps of this unit after a factor. A factor may stretch the gaps
/// or convert them to another unit, as 0.001 does from "ms" to seconds. If it could be either, this
/// takes the larger unit, so that a time divided by it never overflows a simulator's clock.
PHASESTREAM_API double seconds_in_scaled(const std::string& unit, double factor);

/// Throws if the factor is not 1, and the column holds labels or identities.
PHASESTREAM_API void check_scalable(const Stream& stream, std::size_t column, double factor);

/// Writes a line to standard error, unless this process has written the same one before.
PHASESTREAM_API void warn(const std::string& message);

/// Warns if a factor on this column stretches the model's clock. `load_setting` names the setting
/// that changes the rate alone.
PHASESTREAM_API void warn_if_stretched(const Stream& stream, std::size_t column, double factor,
                                       const std::string& load_setting);

}  // namespace phasestream

#endif
