"""MAVSDK in one role, given as the first argument. It prints what it has found as JSON."""

import asyncio
import json
import socket
import subprocess
import sys
from pathlib import Path

import mavsdk_grpc
from mavsdk_grpc import mission_raw_server, mission_raw_server_pb2
from pymavlink.dialects.v20 import common as mavlink

PORT = 50051


def listed(items):
    return [vars(item) for item in items]


async def first(stream):
    return await anext(stream)


async def station(vehicle, plan):
    """Read a plan, and fetch what the boat has and says."""
    read = await vehicle.mission_raw.import_qgroundcontrol_mission(plan)
    telemetry = vehicle.telemetry
    await telemetry.set_rate_position(5.0)
    await telemetry.set_rate_distance_sensor(5.0)
    return {
        "plan": listed(read.mission_items),
        "plan_fence": listed(read.geofence_items),
        "route": listed(await vehicle.mission_raw.download_mission()),
        "fence": listed(await vehicle.mission_raw.download_geofence()),
        "position": vars(await first(telemetry.position())),
        "depth": (await first(telemetry.distance_sensor())).current_distance_m,
        "armed": await first(telemetry.armed()),
    }


async def autopilot(vehicle):
    """Take routes, as the vehicle's end of the protocol."""
    # The plugin's own generator ends at the first success, without yielding it.
    request = mission_raw_server_pb2.SubscribeIncomingMissionRequest()
    incoming = vehicle.mission_raw_server._stub.SubscribeIncomingMission(request)
    await asyncio.sleep(1.0)
    print("ready", flush=True)
    async for each in incoming:
        items = map(
            mission_raw_server.MissionItem.translate_from_rpc, each.mission_plan.mission_items
        )
        print(json.dumps(listed(items)), flush=True)


async def wake(url):
    """The server starts only once it has heard an autopilot, even if it is to be one itself."""
    address = ("127.0.0.1", int(url.rpartition(":")[2]))
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        for _ in range(10):
            codec = mavlink.MAVLink(None, 2, 1)
            other.sendto(codec.heartbeat_encode(11, 3, 0, 0, 4).pack(codec), address)
            await asyncio.sleep(0.1)


async def main(role, url, *arguments):
    ids = ["--sysid", "1", "--compid", "1"] if role == "autopilot" else []
    program = Path(mavsdk_grpc.__file__).parent / "bin" / "mavsdk_server"
    with subprocess.Popen([program, "-p", str(PORT), *ids, url], stdout=sys.stderr) as server:
        try:
            if role == "autopilot":
                await wake(url)
            await (vehicle := mavsdk_grpc.System("127.0.0.1", PORT)).connect()
            work = globals()[role](vehicle, *arguments)
            print(json.dumps(await asyncio.wait_for(work, 90.0)), flush=True)
        finally:
            server.kill()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
