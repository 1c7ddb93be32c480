#include "phasestream/client.h"

#include <cmath>
#include <map>
#include <mutex>
#include <utility>

#include "checkpoint.h"
#include "feed.h"
#include "phasestream/adapter.h"

namespace phasestream {

struct detail::Catalogue {
  std::shared_ptr<const Served> find(const std::string& name, const std::string& digest = "");

  std::shared_ptr<Connection> connection;
  std::mutex mutex;
  std::map<std::pair<std::string, std::string>, std::shared_ptr<const Served>> models;
};

namespace {

detail::Served described(const v1::ModelInfo& info) {
  Model model{info.name(), info.digest(), info.process(), info.generator(), {}};
  std::vector<std::size_t> identities;
  for (const auto& column : info.columns()) {
    if (column.identity()) identities.push_back(model.columns.size());
    model.columns.push_back({column.name(),
                             column.unit(),
                             {column.labels().begin(), column.labels().end()},
                             column.mean(),
                             column.variance()});
  }
  if (model.columns.empty()) throw Error("the server gives model '" + model.name + "' no columns");
  if (!info.has_clock()) return {model, std::nullopt, identities};
  const auto& clock = info.clock();
  return {model, Clock{clock.column(), clock.period(), clock.ends(), clock.start()}, identities};
}

Options with_server(const std::string& server) {
  Options options = Options::from_environment();
  if (!server.empty()) options.server = server;
  return options;
}

}  // namespace

std::shared_ptr<const detail::Served> detail::Catalogue::find(const std::string& name,
                                                              const std::string& digest) {
  std::unique_lock lock(mutex);
  auto& model = models[{name, digest}];
  if (model) return model;
  lock.unlock();  // A model that is still loading must not hold up the others.
  v1::GetModelRequest request;
  request.set_model(name);
  request.set_model_digest(digest);
  request.set_accept_retired(!digest.empty());
  v1::GetModelResponse response;
  connection->persist("cannot get model '" + name + "'", [&](Seconds limit) {
    grpc::ClientContext context;
    connection->prepare(context, limit);
    return connection->stub().GetModel(&context, request, &response);
  });
  lock.lock();
  if (!model) model = std::make_shared<const Served>(described(response.model()));
  return model;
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

Model Client::model(const std::string& name) const { return catalogue_->find(name)->model; }

Stream Client::open(const std::string& model, std::uint64_t seed, std::uint64_t stream) const {
  return open(model, seed, stream, Settings());
}

Stream Client::open(const std::string& model, std::uint64_t seed, std::uint64_t stream,
                    const Settings& settings) const {
  if (!(std::isfinite(settings.load) && settings.load > 0)) {
    throw Error("the load is " + std::to_string(settings.load) + "; it must be positive and finite");
  }
  const auto found = catalogue_->find(model);
  v1::Session start;
  if (settings.load != 1) start.mutable_settings()->set_load(settings.load);
  if (!settings.start.empty()) start.mutable_settings()->set_start_text(settings.start);
  v1::StreamKey& key = *start.mutable_key();
  key.set_model(model);
  key.set_seed(seed);
  key.set_stream(stream);
  key.set_model_digest(found->model.digest);
  key.set_generator(found->model.generator);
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

bool Stream::try_refill() {
  const v1::Batch* batch = feed().next();
  if (!batch) return false;
  cursor_ = batch->values().data();
  end_ = cursor_ + batch->values_size();
  return true;
}

void Stream::refill() {
  if (try_refill()) return;
  throw EndOfStream("the schedule of model '" + model().name + "' has ended, after " +
                    std::to_string(position()) + " rows");
}

Stream& Stream::scale(const std::string& column, double factor) {
  const std::size_t index = model().column(column);
  if (!(std::isfinite(factor) && factor > 0)) {
    throw Error("the scale of column '" + column + "' is " + std::to_string(factor) +
                "; it must be positive and finite");
  }
  check_scalable(*this, index, factor);
  warn_if_stretched(*this, index, factor, "the load setting");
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

std::optional<Clock> Stream::clock() const { return feed().clock(); }

const std::vector<std::size_t>& Stream::identities() const { return feed().identities(); }

}  // namespace phasestream
