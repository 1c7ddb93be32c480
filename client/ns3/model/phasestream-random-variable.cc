#include "phasestream-random-variable.h"

#include "ns3/abort.h"
#include "ns3/double.h"
#include "ns3/log.h"
#include "ns3/simulator.h"
#include "ns3/string.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>
#include <map>
#include <phasestream/adapter.h>

namespace ns3
{

NS_LOG_COMPONENT_DEFINE("PhasestreamRandomVariable");
NS_OBJECT_ENSURE_REGISTERED(PhasestreamRandomVariable);

namespace
{

/** The variables of a simulation share a client, and so the content of each model. */
std::shared_ptr<phasestream::Client>
SharedClient(const std::string& server)
{
    static std::map<std::string, std::weak_ptr<phasestream::Client>> clients;
    auto client = clients[server].lock();
    if (!client)
    {
        clients[server] = client = std::make_shared<phasestream::Client>(server);
    }
    return client;
}

template <typename Action>
auto
OrStop(Action action)
{
    try
    {
        return action();
    }
    catch (const phasestream::Error& error)
    {
        NS_FATAL_ERROR("phasestream: " << error.what());
    }
}

} // namespace

TypeId
PhasestreamRandomVariable::GetTypeId()
{
    using Self = PhasestreamRandomVariable;
    static TypeId tid =
        TypeId("ns3::PhasestreamRandomVariable")
            .SetParent<RandomVariableStream>()
            .SetGroupName("Phasestream")
            .AddConstructor<Self>()
            .AddAttribute("Model",
                          "The served model's name.",
                          StringValue(""),
                          MakeStringAccessor(&Self::SetModelName, &Self::GetModelName),
                          MakeStringChecker())
            .AddAttribute("Column",
                          "The column's name. Default: the first column.",
                          StringValue("1"),
                          MakeStringAccessor(&Self::SetColumn, &Self::GetColumn),
                          MakeStringChecker())
            .AddAttribute("Scale",
                          "A positive factor on every value.",
                          DoubleValue(1),
                          MakeDoubleAccessor(&Self::SetScale, &Self::GetScale),
                          MakeDoubleChecker<double>(std::numeric_limits<double>::min()))
            .AddAttribute("Load",
                          "Multiplies the arrival rate; a model's day keeps its length.",
                          DoubleValue(1),
                          MakeDoubleAccessor(&Self::SetLoad, &Self::GetLoad),
                          MakeDoubleChecker<double>(std::numeric_limits<double>::min()))
            .AddAttribute("Start",
                          "The model's time at the first draw, such as 08:00 or Mon_08:00. "
                          "Default: the model's own.",
                          StringValue(""),
                          MakeStringAccessor(&Self::SetStart, &Self::GetStart),
                          MakeStringChecker())
            .AddAttribute("Server",
                          "HOST:PORT or unix:PATH. Default: PHASESTREAM_SERVER or 127.0.0.1:50051.",
                          StringValue(""),
                          MakeStringAccessor(&Self::SetServer, &Self::GetServer),
                          MakeStringChecker());
    return tid;
}

double
PhasestreamRandomVariable::GetValue()
{
    return OrStop([this] {
        if (!m_rows || !m_columnIndex || !IsUnchanged())
        {
            PrepareColumn();
        }
        return m_rows->ended() ? ValueAfterEnd() : m_rows->next_row()[*m_columnIndex] * m_scale;
    });
}

inline const void*
PhasestreamRandomVariable::InheritedBytes() const
{
    const auto* inherited = static_cast<const RandomVariableStream*>(this);
    return reinterpret_cast<const char*>(inherited) + sizeof(Object);
}

inline bool
PhasestreamRandomVariable::IsUnchanged() const
{
    // IsAntithetic() and Peek() would take a third of a draw's time. If the base class's bytes are
    // the same, so are their results, and the generator is still at the same address.
    return std::memcmp(InheritedBytes(), m_inherited.data(), m_inherited.size()) == 0 &&
           std::memcmp(m_generatorAddress, m_generator.data(), m_generator.size()) == 0;
}

void
PhasestreamRandomVariable::PrepareColumn()
{
    RefuseAntithetic();
    m_columnIndex = Rows().model().column(m_column);
    WarnIfStretched(*m_columnIndex, m_scale);
    std::memcpy(m_inherited.data(), InheritedBytes(), m_inherited.size());
    m_generatorAddress = Peek();
}

double
PhasestreamRandomVariable::ValueAfterEnd()
{
    const auto clock = m_rows->clock();
    if (!clock || clock->column != *m_columnIndex)
    {
        StopAtEnd("has no more values");
    }
    // A user of gaps, such as OnOffApplication, can be stopped only by a wait that outlasts the run.
    // It must also fit the integer that PicoSeconds() takes.
    const std::string& unit = m_rows->model().columns[clock->column].unit;
    const double seconds = Time::Max().GetSeconds() / 2;
    const double never = std::min(seconds / phasestream::seconds_in_scaled(unit, m_scale), 0x1p62);
    const double now = Simulator::Now().GetSeconds();
    m_endSeconds = m_endSeconds.value_or(now);
    // If that wait has passed, in any unit, the run has had an event that is not the model's.
    for (const double secondsPerUnit : {1e-12, 1e-9, 1e-6, 1e-3, 1.0, 60.0, 3600.0, 86400.0})
    {
        if (std::abs((now - *m_endSeconds) / (never * secondsPerUnit) - 1) < 1e-6)
        {
            StopAtEnd("the long gap that stands for that has passed (is the gaps' unit right?)");
        }
    }
    return never;
}

void
PhasestreamRandomVariable::StopAtEnd(const std::string& trouble) const
{
    NS_FATAL_ERROR("phasestream: the schedule of model '"
                   << m_model << "' has ended, and " << trouble
                   << "; end the run with Simulator::Stop, or check HasEnded() before each draw");
}

uint32_t
PhasestreamRandomVariable::GetInteger()
{
    const double value = std::round(GetValue());
    if (m_endSeconds && value > std::numeric_limits<uint32_t>::max())
    {
        StopAtEnd("no 32-bit integer is a gap that outlasts the run");
    }
    NS_ABORT_MSG_UNLESS(value >= 0 && value <= std::numeric_limits<uint32_t>::max(),
                        "phasestream: model '" << m_model << "' gave " << value
                                               << ", which does not fit in an unsigned 32-bit integer");
    return static_cast<uint32_t>(value);
}

void
PhasestreamRandomVariable::RefuseAntithetic() const
{
    NS_ABORT_MSG_IF(IsAntithetic(),
                    "phasestream: antithetic values are not supported; set Antithetic=false for "
                    "model '"
                        << m_model << "'");
}

phasestream::Row
PhasestreamRandomVariable::GetRow()
{
    RefuseAntithetic();
    return OrStop([this] { return Rows().next_row(); });
}

bool
PhasestreamRandomVariable::HasEnded()
{
    return OrStop([this] { return Rows().ended(); });
}

void
PhasestreamRandomVariable::WarnIfStretched(std::size_t column, double factor)
{
    OrStop([&] { phasestream::warn_if_stretched(Rows(), column, factor, "the attribute Load"); });
}

const phasestream::Model&
PhasestreamRandomVariable::GetModel()
{
    return *OrStop([this] { return &Rows().model(); });
}

std::size_t
PhasestreamRandomVariable::GetColumnIndex(const std::string& column)
{
    return OrStop([&] { return GetModel().column(column); });
}

std::array<uint64_t, 2>
PhasestreamRandomVariable::GetKey()
{
    FollowGenerator();
    return m_key;
}

void
PhasestreamRandomVariable::FollowGenerator()
{
    // SetStream is not virtual, and GetStream is -1 for all unassigned variables. But SetStream
    // makes a new generator from seed, run and stream, and nothing else changes its state. So this
    // also notices the same stream number being assigned again for another run.
    const void* state = Peek();
    if (std::memcmp(state, m_generator.data(), m_generator.size()) != 0)
    {
        DeriveKey();
    }
}

void
PhasestreamRandomVariable::DeriveKey()
{
    RngStream* generator = Peek();
    const auto draw = [generator] { return static_cast<uint64_t>(generator->RandU01() * 0x1p32); };
    for (auto& word : m_key)
    {
        word = draw() << 32;
        word |= draw();
    }
    std::memcpy(m_generator.data(), static_cast<const void*>(generator), m_generator.size());
    m_rows.reset();
}

phasestream::Stream&
PhasestreamRandomVariable::Rows()
{
    FollowGenerator();
    if (!m_rows)
    {
        Open();
    }
    return *m_rows;
}

void
PhasestreamRandomVariable::Open()
{
    NS_ABORT_MSG_IF(m_model.empty(),
                    "phasestream: the attribute Model is not set; `phasestream models` lists them");
    NS_LOG_INFO("model " << m_model << " --seed " << m_key[0] << " --stream " << m_key[1]);
    m_client = SharedClient(m_server);
    // A value within Type[...] cannot hold a space.
    auto settings = m_settings;
    std::replace(settings.start.begin(), settings.start.end(), '_', ' ');
    m_rows = m_client->open(m_model, m_key[0], m_key[1], settings);
    m_columnIndex.reset();
    m_endSeconds.reset();
}

void
PhasestreamRandomVariable::SetModelName(std::string model)
{
    if (model != m_model)
    {
        m_model = model;
        m_rows.reset();
    }
}

std::string
PhasestreamRandomVariable::GetModelName() const
{
    return m_model;
}

void
PhasestreamRandomVariable::SetServer(std::string server)
{
    NS_ABORT_MSG_IF(m_rows && server != m_server,
                    "phasestream: set the attribute Server before the first draw");
    m_server = server;
}

std::string
PhasestreamRandomVariable::GetServer() const
{
    return m_server;
}

void
PhasestreamRandomVariable::SetColumn(std::string column)
{
    m_column = column;
    m_columnIndex.reset();
}

std::string
PhasestreamRandomVariable::GetColumn() const
{
    return m_column;
}

void
PhasestreamRandomVariable::SetScale(double scale)
{
    m_scale = scale;
    m_columnIndex.reset(); // so that the next draw checks the new factor
}

double
PhasestreamRandomVariable::GetScale() const
{
    return m_scale;
}

void
PhasestreamRandomVariable::SetLoad(double load)
{
    if (load != m_settings.load)
    {
        Reopen("Load");
        m_settings.load = load;
    }
}

double
PhasestreamRandomVariable::GetLoad() const
{
    return m_settings.load;
}

void
PhasestreamRandomVariable::SetStart(std::string start)
{
    if (start != m_settings.start)
    {
        Reopen("Start");
        m_settings.start = start;
    }
}

std::string
PhasestreamRandomVariable::GetStart() const
{
    return m_settings.start;
}

void
PhasestreamRandomVariable::Reopen(const std::string& attribute)
{
    if (m_rows)
    {
        FollowGenerator(); // A newly assigned stream number starts afresh.
    }
    NS_ABORT_MSG_IF(m_rows && m_rows->position() > 0,
                    "phasestream: set the attribute " << attribute << " before the first draw");
    m_rows.reset();
}

} // namespace ns3
