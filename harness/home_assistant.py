"""Home Assistant's core with MQTT and automations alone. It runs on Home Assistant's own Python.

``home_assistant.py FOLDER BROKER_PORT HTTP_PORT`` prints each change of an entity, which is what
its recorder would store as a row. It prints a message on the topic ``catch-up`` once it has dealt
with all before it. A message such as ``["switch", "turn_on", ENTITY]`` on the topic ``call`` uses
that service. It runs the automations in ``FOLDER/*.automations``, and prints what they send to a
phone. While ``FOLDER/slow`` exists it does not finish starting, as with a slow integration.
``home_assistant.py requirements`` prints what must be installed besides.
"""

import asyncio
import hashlib
import json
import logging
import signal
import sys
from pathlib import Path

IMPORTED = "mqtt http file_upload network hassio recorder backup image event sensor".split()
# Home Assistant itself changes these of every image each five minutes.
ROTATED = ("access_token", "entity_picture")
LONGEST_RUN_S = 3600


def requirements():
    import homeassistant

    package = Path(homeassistant.__file__).parent
    print(f"--constraint {package / 'package_constraints.txt'}")
    for name in IMPORTED:
        manifest = json.loads((package / "components" / name / "manifest.json").read_text())
        print(*manifest.get("requirements", ()), sep="\n")


def row_of(state):
    attributes = state.attributes.items() if state else ()
    return {"state": state and state.state} | {k: v for k, v in attributes if k not in ROTATED}


def configure(folder, port):
    """Only before its first start."""
    if Path(folder, ".storage").exists():
        return
    entry = {"entry_id": "1", "version": 1, "domain": "mqtt", "title": "broker", "source": "user"}
    entry["data"] = {"broker": "127.0.0.1", "port": port, "username": "me", "password": "hunter2"}
    stored = {"version": 1, "key": "core.config_entries", "data": {"entries": [entry]}}
    Path(folder, ".storage").mkdir(parents=True)
    Path(folder, "configuration.yaml").touch()
    Path(folder, ".storage/core.config_entries").write_text(json.dumps(stored))


async def add_phone(hass, http_port):
    """As the companion app does, it fetches a notification's picture with a token of its own."""
    import aiohttp

    user = await hass.auth.async_create_system_user("phone")
    token = hass.auth.async_create_access_token(await hass.auth.async_create_refresh_token(user))

    async def notify(call):
        shown = dict(call.data)
        if path := shown.get("data", {}).get("image"):
            async with (
                aiohttp.ClientSession(headers={"Authorization": f"Bearer {token}"}) as session,
                session.get(f"http://127.0.0.1:{http_port}{path}", raise_for_status=True) as reply,
            ):
                shown["picture"] = hashlib.sha256(await reply.read()).hexdigest()
        print("phone", json.dumps(shown), flush=True)

    hass.services.async_register("notify", "mobile_app_my_phone", notify)


async def serve(folder, port, http_port):
    from homeassistant import auth, bootstrap, config_entries, core, loader, setup
    from homeassistant.helpers import entity_registry
    from homeassistant.util.yaml import load_yaml

    configure(folder, port)
    automations = [each for file in Path(folder).glob("*.automations") for each in load_yaml(file)]
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])

    async def tell(event):
        name, state = event.data["entity_id"], event.data["new_state"]
        if row_of(state) == row_of(event.data["old_state"]):
            return
        registered = entity_registry.async_get(hass).async_get(name)
        row = {"entity": name, "unique_id": registered and registered.unique_id, **row_of(state)}
        if state and name.startswith("image.") and (image := hass.data["image"].get_entity(name)):
            row["bytes"] = len(await image.async_image() or b"")
        print("row", json.dumps(row, default=str), flush=True)

    async def catch_up():
        from homeassistant.components import mqtt

        async def call(message):
            domain, service, entity = json.loads(message.payload)
            await hass.services.async_call(domain, service, {"entity_id": entity}, blocking=True)

        await mqtt.async_subscribe(hass, "call", call)
        markers = asyncio.Queue()
        await mqtt.async_subscribe(hass, "catch-up", core.callback(lambda m: markers.put_nowait(m)))
        while True:
            marker = await markers.get()
            await hass.async_block_till_done()
            print("caught up", marker.payload, flush=True)

    hass.bus.async_listen("state_changed", tell)
    await add_phone(hass, http_port)
    config = {"http": {"server_host": ["127.0.0.1"], "server_port": http_port}}
    assert await setup.async_setup_component(hass, "mqtt", config)
    assert await setup.async_setup_component(hass, "automation", {"automation": automations})
    catching_up, stopping = asyncio.create_task(catch_up()), asyncio.Event()
    while Path(folder, "slow").exists():
        await asyncio.sleep(0.1)
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    await hass.async_start()
    print("started", flush=True)
    await asyncio.wait_for(stopping.wait(), LONGEST_RUN_S)
    catching_up.cancel()
    await hass.async_stop()


if __name__ == "__main__":
    del sys.path[0]  # this folder's site.py and web.py must shadow nothing
    logging.basicConfig(level=logging.WARNING)
    if sys.argv[1] == "requirements":
        requirements()
    else:
        asyncio.run(serve(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))
