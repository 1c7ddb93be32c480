// The gRPC channel to a server, shared by the whole process.
#ifndef PHASESTREAM_CHANNEL_H
#define PHASESTREAM_CHANNEL_H

#include <grpcpp/channel.h>

#include <memory>
#include <string>

#include "phasestream/client.h"

namespace phasestream::detail {

/// The one channel for this address and these certificates.
std::shared_ptr<grpc::Channel> shared_channel(const Options& options);

/// The value of the `authorization` header, or an empty string without a token.
std::string authorization(const Options& options);

bool uses_tls(const Options& options);

/// Whether this process was forked after it began to use gRPC, which then hangs.
bool forked();

void refuse_if_forked();

}  // namespace phasestream::detail

#endif
