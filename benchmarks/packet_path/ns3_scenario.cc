// The benchmark's trees in ns-3: point-to-point links, static multicast routes, UDP at a steady rate.
//
// Reads from standard input: routers, links, groups, payload bytes, packets a second, seconds;
// each link as two routers; each group as its source, its members and its tree's links, the last
// two preceded by their counts. Prints hops, deliveries and the processor seconds of the run.

#include <ctime>
#include <iostream>
#include <map>
#include <vector>

#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/network-module.h"
#include "ns3/point-to-point-module.h"
#include "ns3/traffic-control-module.h"

using namespace ns3;

static const uint16_t PORT = 9;
static const uint32_t FIRST_GROUP = 0xE8010000;
static uint64_t hops = 0, deliveries = 0;
static std::map<std::pair<int, int>, Ptr<NetDevice>> towards;

static int Next() {
    int value;
    std::cin >> value;
    return value;
}

static void Send(Ptr<Socket> socket, Ipv4Address group, int size, Time interval, int left) {
    socket->SendTo(Create<Packet>(size), 0, InetSocketAddress(group, PORT));
    if (left > 1) Simulator::Schedule(interval, &Send, socket, group, size, interval, left - 1);
}

static void CountHop(Ptr<const Packet>) { hops++; }

// ns-3 hands every multicast packet that reaches a node to its sockets, so members pick their own.
static void Receive(std::vector<bool>* joined, Ptr<Socket> socket) {
    while (Ptr<Packet> packet = socket->Recv()) {
        Ipv4PacketInfoTag info;
        packet->PeekPacketTag(info);
        deliveries += joined->at(info.GetAddress().Get() - FIRST_GROUP);
    }
}

static void Connect(NodeContainer& nodes, int links) {
    PointToPointHelper wire;
    wire.SetDeviceAttribute("DataRate", StringValue("100Gbps"));
    wire.SetDeviceAttribute("Mtu", UintegerValue(9000));
    Ipv4AddressHelper addresses("10.0.0.0", "255.255.255.0");
    while (links--) {
        int a = Next(), b = Next();
        NetDeviceContainer ends = wire.Install(nodes.Get(a), nodes.Get(b));
        addresses.Assign(ends);
        addresses.NewNetwork();
        TrafficControlHelper().Uninstall(ends);
        towards[{a, b}] = ends.Get(0);
        towards[{b, a}] = ends.Get(1);
        for (int end : {0, 1})
            ends.Get(end)->TraceConnectWithoutContext("MacRx", MakeCallback(&CountHop));
    }
}

int main() {
    int routers = Next(), links = Next(), groups = Next(), size = Next();
    double perSecond, seconds;
    std::cin >> perSecond >> seconds;
    NodeContainer nodes(routers);
    Ipv4StaticRoutingHelper routing;
    InternetStackHelper stack;
    stack.SetIpv6StackInstall(false);
    Ipv4ListRoutingHelper list;  // Static routing alone forwards multicast but never delivers it.
    list.Add(routing, 0);
    stack.SetRoutingHelper(list);
    stack.Install(nodes);
    Connect(nodes, links);

    std::vector<std::vector<bool>> joined(routers, std::vector<bool>(groups));
    Time interval = Seconds(1 / perSecond);
    for (int g = 0; g < groups; g++) {
        Ipv4Address group(FIRST_GROUP + g);
        int source = Next();
        for (int members = Next(); members--;) joined[Next()][g] = true;
        std::map<int, NetDeviceContainer> out;
        std::map<int, Ptr<NetDevice>> in;
        for (int branches = Next(); branches--;) {
            int parent = Next(), child = Next();
            out[parent].Add(towards.at({parent, child}));
            in[child] = towards.at({child, parent});
        }
        for (auto& [router, devices] : out)
            if (router != source)
                routing.AddMulticastRoute(
                    nodes.Get(router), Ipv4Address::GetAny(), group, in[router], devices);
        // A route for locally sent multicast has one device, so each branch gets a bound socket.
        for (auto device = out[source].Begin(); device != out[source].End(); device++) {
            Ptr<Socket> socket = Socket::CreateSocket(nodes.Get(source), UdpSocketFactory::GetTypeId());
            socket->Bind();
            socket->BindToNetDevice(*device);
            Ptr<Ipv4> ip = nodes.Get(source)->GetObject<Ipv4>();
            routing.GetStaticRouting(ip)->AddHostRouteTo(group, ip->GetInterfaceForDevice(*device));
            Simulator::Schedule(interval * g / groups, &Send, socket, group, size, interval,
                                int(perSecond * seconds + 0.5));
        }
    }
    for (int router = 0; router < routers; router++) {
        Ptr<Socket> socket = Socket::CreateSocket(nodes.Get(router), UdpSocketFactory::GetTypeId());
        socket->Bind(InetSocketAddress(Ipv4Address::GetAny(), PORT));
        socket->SetRecvPktInfo(true);
        socket->SetRecvCallback(MakeBoundCallback(&Receive, &joined[router]));
    }

    std::clock_t start = std::clock();
    Simulator::Run();
    double took = double(std::clock() - start) / CLOCKS_PER_SEC;
    std::cout << hops << " " << deliveries << " " << took << std::endl;
    Simulator::Destroy();
}
