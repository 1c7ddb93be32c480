#include "phasestream/client.h"

#include <cmath>
#include <map>
#include <mutex>
#include <utility>

#include "checkpoint.h"
#include "feed.h"

namespace phasestream {

struct detail::Catalogue {
  std::shared_ptr<const Model> find(const std::string& name, const std::string& digest = "");

  std::shared_ptr<Connection> connection;
  std::mutex mutex;
  std::map<std::pair<std::string, std::string>, std::shared_ptr<const Model>> models;
};

namespace {

Model described(const v1::ModelInfo& info) {
  Model model{info.name(), info.digest(), info.process(), info.generator(), {}};
  for (const auto& column : info.columns()) {
    model.columns.push_back({column.name(),
                             column.unit(),
                             {column.labels().begin(), column.labels().end()},
                             column.mean(),
                             column.variance()});
  }
  if (model.columns.empty()) throw Error("the server gives model '" + model.name + "' no columns");
  return model;
}

Options with_server(const std::string& server) {
  Options options = Options::from_environment();
  if (!server.empty()) options.server = server;
  return options;
}

}  // namespace

std::shared_ptr<const Model> detail::Catalogue::find(const std::string& name,
                                                     const std::string& digest) {
  const std::lock_guard lock(mutex);
  auto& model = models[{name, digest}];
  if (model) return model;
  v1::GetModelRequest request;
  request.set_model(name);
  request.set_model_digest(digest);
  v1::GetModelResponse response;
  connection->persist("cannot get model '" + name + "'", [&](Seconds limit) {
    grpc::ClientContext context;
    connection->prepare(context, limit);
    return connection->stub().GetModel(&context, request, &response);
  });
  return model = std::make_shared<const Model>(described(response.model()));
}

std::size_t Model::column(const std::string& name_or_number) const {
  std::string names;
  for (std::size_t i = 0; i < columns.size(); ++i) {
    if (columns[i].name == name_or_number) return i;
    names += (i ? ", " : "") + columns[i].name;
  }
  for (std::size_t i = 0; i < columns.size(); ++i) {
    if (std::to_string(i + 1) == name_or_number) return i;
  }
  throw Error("model '" + name + "' has no column '" + name_or_number + "'; it has " + names);
}

Client::Client(const Options& options) : catalogue_(std::make_shared<detail::Catalogue>()) {
  catalogue_->connection = detail::Connection::make(options);
}

Client::Client(const std::string& server) : Client(with_server(server)) {}

Model Client::model(const std::string& name) const { return *catalogue_->find(name); }

Stream Client::open(const std::string& model, std::uint64_t seed, std::uint64_t stream) const {
  const auto found = catalogue_->find(model);
  v1::Session start;
  v1::StreamKey& key = *start.mutable_key();
  key.set_model(model);
  key.set_seed(seed);
  key.set_stream(stream);
  key.set_model_digest(found->digest);
  key.set_generator(found->generator);
  return Stream(std::make_unique<detail::Feed>(catalogue_->connection, found, start));
}

Stream Client::resume(const std::string& checkpoint) const {
  const auto [start, factors] = detail::decoded(checkpoint);
  const auto found = catalogue_->find(start.key().model(), start.key().model_digest());
  Stream stream(std::make_unique<detail::Feed>(catalogue_->connection, found, start));
  if (factors.size() != stream.factors_.size()) throw Error("the checkpoint is for other columns");
  stream.factors_ = factors;
  return stream;
}

Stream::Stream(std::unique_ptr<detail::Feed> feed)
    : factors_(feed->model().columns.size(), 1.0), feed_(std::move(feed)) {}

Stream::Stream(Stream&& other) noexcept { *this = std::move(other); }

Stream& Stream::operator=(Stream&& other) noexcept {
  cursor_ = std::exchange(other.cursor_, nullptr);
  end_ = std::exchange(other.end_, nullptr);
  factors_ = std::exchange(other.factors_, {});
  feed_ = std::move(other.feed_);
  return *this;
}

Stream::~Stream() = default;

detail::Feed& Stream::feed() const {
  if (!feed_) throw Error("this stream has been moved from");
  return *feed_;
}

void Stream::refill() {
  const auto& values = feed().next().values();
  cursor_ = values.data();
  end_ = cursor_ + values.size();
}

Stream& Stream::scale(const std::string& column, double factor) {
  const std::size_t index = model().column(column);
  if (!(std::isfinite(factor) && factor > 0)) {
    throw Error("the scale of column '" + column + "' is " + std::to_string(factor) +
                "; it must be positive and finite");
  }
  if (factor != 1 && !model().columns[index].labels.empty()) {
    throw Error("column '" + column + "' holds text categories, which cannot be scaled");
  }
  factors_[index] = factor;
  return *this;
}

std::uint64_t Stream::position() const {
  const std::uint64_t after_batch = feed().position();
  return after_batch - (end_ - cursor_) / factors_.size();
}

std::string Stream::checkpoint() const {
  return detail::encoded({feed().start_at(position()), factors_});
}

const Model& Stream::model() const { return feed().model(); }

}  // namespace phasestream
