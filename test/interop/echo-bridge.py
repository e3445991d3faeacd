"""A mautrix bridge that never syncs. It joins when invited, decrypts each message, and answers it encrypted.

Arguments: the homeserver's URL, its name, and the registration file (JSON). Its keys stay in the current folder.
"""

import asyncio
import json
import logging
import sys
from urllib.parse import urlparse

from mautrix.appservice import AppService
from mautrix.client import Client
from mautrix.crypto import OlmMachine, PgCryptoStateStore, PgCryptoStore
from mautrix.errors import EncryptionError
from mautrix.types import EventType, Membership, MessageType, TextMessageEventContent
from mautrix.util.async_db import Database


async def main(url, server_name, registration):
    database = Database.create("sqlite:crypto.db", upgrade_table=PgCryptoStore.upgrade_table)
    await database.start()
    rooms = PgCryptoStateStore(database)
    await rooms.upgrade_table.upgrade(database)
    keys = PgCryptoStore("bridge", "pickle key", database)
    await keys.open()

    service = AppService(
        server=url,
        domain=server_name,
        as_token=registration["as_token"],
        hs_token=registration["hs_token"],
        bot_localpart=registration["sender_localpart"],
        id=registration["id"],
        ephemeral_events=True,
        encryption_events=True,
    )
    client = Client(base_url=url, mxid=service.bot_mxid, token=service.as_token, state_store=rooms)
    await client.create_device_msc4190("ECHO", "Echo")
    await keys.put_device_id("ECHO")
    machine = OlmMachine(client, keys, rooms)
    await machine.load()
    if not machine.account.shared:
        await machine.share_keys()

    # Each thing is dealt with before the next, and nothing waits for a key. So a key that comes late fails the test.
    service.synchronous_handlers = True
    service.to_device_handler = machine.handle_as_to_device_event
    service.device_list_handler = machine.handle_device_lists
    service.otk_handler = machine.handle_as_otk_counts

    @service.matrix_event_handler
    async def answer(event):
        room_id = getattr(event, "room_id", None)
        if event.type == EventType.ROOM_MEMBER and event.state_key == client.mxid:
            if event.content.membership == Membership.INVITE:
                await client.join_room_by_id(room_id)
                await client.get_state(room_id)
        if event.type != EventType.ROOM_ENCRYPTED or event.sender == client.mxid:
            return
        heard = await machine.decrypt_megolm_event(event)
        content = TextMessageEventContent(msgtype=MessageType.NOTICE, body=f"You said: {heard.content.body}")
        try:
            encrypted = await machine.encrypt_megolm_event(room_id, EventType.ROOM_MESSAGE, content)
        except EncryptionError:
            await machine.share_group_session(room_id, list(await client.get_joined_members(room_id)))
            encrypted = await machine.encrypt_megolm_event(room_id, EventType.ROOM_MESSAGE, content)
        await client.send_message_event(room_id, EventType.ROOM_ENCRYPTED, encrypted)

    await service.start("127.0.0.1", urlparse(registration["url"]).port)
    print("ready", flush=True)
    await asyncio.Event().wait()


logging.basicConfig(level=logging.ERROR)
with open(sys.argv[3], encoding="utf-8") as file:
    asyncio.run(main(sys.argv[1], sys.argv[2], json.load(file)))
