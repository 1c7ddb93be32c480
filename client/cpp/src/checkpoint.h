// A reader's exact position as bytes.
//
// A reader mostly stands inside a batch, where only a server could tell the sampler's state. So
// this keeps the server's checkpoint from before the batch, and the number of the next row.
#ifndef PHASESTREAM_CHECKPOINT_H
#define PHASESTREAM_CHECKPOINT_H

#include <string>
#include <vector>

#include "phasestream/v1/variate_service.pb.h"

namespace phasestream::detail {

struct Checkpoint {
  v1::Session start;
  std::vector<double> factors;
};

std::string encoded(const Checkpoint& checkpoint);

Checkpoint decoded(const std::string& bytes);

}  // namespace phasestream::detail

#endif
