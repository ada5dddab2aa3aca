// A subscriber on Fast DDS, which is ROS 2's default middleware, with its default UDP transport.
//   dds-reader DOMAIN reliable|best-effort FOLDER TOPIC TYPE [TOPIC TYPE]...
// It prints a line of JSON for each writer that it discovers and for each message, which it saves unless FOLDER is "-".
// It leaves when its standard input ends.
#include <fastdds/rtps/transport/UDPv4TransportDescriptor.h>

#include <cstdio>
#include <fastdds/dds/domain/DomainParticipant.hpp>
#include <fastdds/dds/domain/DomainParticipantFactory.hpp>
#include <fastdds/dds/domain/DomainParticipantListener.hpp>
#include <fastdds/dds/subscriber/DataReader.hpp>
#include <fastdds/dds/subscriber/SampleInfo.hpp>
#include <fastdds/dds/subscriber/Subscriber.hpp>
#include <fstream>
#include <sstream>

namespace {

using namespace eprosima::fastdds::dds;
namespace rtps = eprosima::fastrtps::rtps;

// Any type, as the bytes that came.
struct Bytes : TopicDataType {
  explicit Bytes(const char* name) { setName(name), m_typeSize = 1024, m_isGetKeyDefined = false; }
  bool serialize(void*, rtps::SerializedPayload_t*) override { return false; }
  bool deserialize(rtps::SerializedPayload_t* payload, void* data) override {
    static_cast<std::string*>(data)->assign(reinterpret_cast<char*>(payload->data), payload->length);
    return true;
  }
  std::function<uint32_t()> getSerializedSizeProvider(void*) override {
    return [] { return 0u; };
  }
  void* createData() override { return new std::string; }
  void deleteData(void* data) override { delete static_cast<std::string*>(data); }
  bool getKey(void*, rtps::InstanceHandle_t*, bool) override { return false; }
};

struct Listener : DomainParticipantListener {
  std::string folder, message;
  int count = 0;

  void on_publisher_discovery(DomainParticipant*, rtps::WriterDiscoveryInfo&& news) override {
    if (news.status != rtps::WriterDiscoveryInfo::DISCOVERED_WRITER) return;
    const auto& data = news.info.m_qos.m_userData.data_vec();
    std::ostringstream guid;
    for (int byte : news.info.guid().guidPrefix.value) guid << byte << ',';
    for (int byte : news.info.guid().entityId.value) guid << byte << ',';
    printf("{\"writer\":\"%s\",\"type\":\"%s\",\"userData\":\"%s\",\"guid\":[%s]}\n", news.info.topicName().c_str(),
           news.info.typeName().c_str(), std::string(data.begin(), data.end()).c_str(),
           guid.str().substr(0, guid.str().size() - 1).c_str());
  }

  void on_data_available(DataReader* reader) override {
    static std::mutex turn;
    const std::lock_guard<std::mutex> lock(turn);
    for (SampleInfo info; reader->take_next_sample(&message, &info) == ReturnCode_t::RETCODE_OK;) {
      if (!info.valid_data) continue;
      const std::string file = folder + "/" + std::to_string(count++);
      if (folder != "-") std::ofstream(file) << message;
      printf("{\"topic\":\"%s\",\"file\":\"%s\",\"bytes\":%zu,\"number\":%u}\n",
             reader->get_topicdescription()->get_name().c_str(), file.c_str(), message.size(),
             info.sample_identity.sequence_number().low);
    }
  }
};

}  // namespace

int main(int count, char** words) {
  if (count < 6) return 2;
  setvbuf(stdout, nullptr, _IOLBF, 0);
  Listener listener;
  listener.folder = words[3];
  DomainParticipantQos settings;
  // Shared memory is for Fast DDS's own kind, and would leave files behind.
  settings.transport().use_builtin_transports = false;
  settings.transport().user_transports.push_back(std::make_shared<eprosima::fastdds::rtps::UDPv4TransportDescriptor>());
  auto* factory = DomainParticipantFactory::get_instance();
  auto* participant =
      factory->create_participant(std::stoi(words[1]), settings, &listener, StatusMask::data_available());
  if (!participant) return 1;
  auto* subscriber = participant->create_subscriber(SUBSCRIBER_QOS_DEFAULT);
  for (int at = 4; at + 1 < count; at += 2) {
    if (participant->find_type(words[at + 1]).empty()) TypeSupport(new Bytes(words[at + 1])).register_type(participant);
    const bool latched = std::string(words[at]) == "ros_discovery_info";
    DataReaderQos qos;
    qos.reliability().kind = latched || words[2][0] == 'r' ? RELIABLE_RELIABILITY_QOS : BEST_EFFORT_RELIABILITY_QOS;
    qos.durability().kind = latched ? TRANSIENT_LOCAL_DURABILITY_QOS : VOLATILE_DURABILITY_QOS;
    // Fast DDS 2.9 fails an assertion when it evicts a message that has come only in part.
    qos.history().kind = KEEP_ALL_HISTORY_QOS;
    qos.endpoint().history_memory_policy = rtps::PREALLOCATED_WITH_REALLOC_MEMORY_MODE;
    qos.data_sharing().off();
    auto* topic = participant->create_topic(words[at], words[at + 1], TOPIC_QOS_DEFAULT);
    if (!subscriber->create_datareader(topic, qos, &listener, StatusMask::data_available())) return 1;
  }
  puts("{\"ready\":true}");
  while (getchar() != EOF) continue;
  participant->delete_contained_entities();
  factory->delete_participant(participant);
}
