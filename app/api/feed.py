"""The WebSocket feed."""

import asyncio
from contextlib import suppress

import orjson
from fastapi import APIRouter, WebSocket, WebSocketDisconnect, status

from app.api.access import Access, access_for
from app.api.common import registry_of, stream_of
from app.errors import NotFoundError, UnavailableError
from app.runtime.registry import DELETED
from app.runtime.stream import Stream

router = APIRouter()

_TOKEN_SECONDS = 5
NO_SUCH_STREAM = 4404


@router.websocket("/feed")
async def feed(socket: WebSocket) -> None:
    """Refusals are close codes, because a browser cannot see the status of a failed handshake."""
    state, settings = socket.app.state, registry_of(socket).context.settings
    state.sockets += 1
    try:
        await socket.accept()
        if state.sockets > settings.max_subscribers:
            await socket.close(status.WS_1013_TRY_AGAIN_LATER, "too many subscribers")
        elif socket.scope["access"] == Access.NONE and not await _sends_token(socket):
            await socket.close(status.WS_1008_POLICY_VIOLATION, 'send {"token": "..."} first')
        else:
            await _serve(socket)
    except (WebSocketDisconnect, RuntimeError):  # the peer left, before or during a send
        pass
    finally:
        state.sockets -= 1


async def _sends_token(socket: WebSocket) -> bool:
    try:
        message = await asyncio.wait_for(socket.receive(), _TOKEN_SECONDS)
        token = orjson.loads(message.get("text") or message.get("bytes") or "")["token"].encode()
    except (TimeoutError, ValueError, KeyError, TypeError, AttributeError):
        return False
    return access_for(token, registry_of(socket).context.settings) > Access.NONE


async def _serve(socket: WebSocket) -> None:
    try:
        stream = await stream_of(socket)
    except NotFoundError:
        return await socket.close(NO_SUCH_STREAM, "there is no such stream")
    except UnavailableError:
        return await socket.close(status.WS_1013_TRY_AGAIN_LATER, "the store is unavailable")
    stream.subscribers += 1
    sending = asyncio.create_task(_send_documents(socket, stream))
    try:
        while (await socket.receive())["type"] != "websocket.disconnect":
            pass
    finally:
        stream.subscribers -= 1
        sending.cancel()


async def _send_documents(socket: WebSocket, stream: Stream) -> None:
    board = stream.board
    with suppress(WebSocketDisconnect, RuntimeError):
        sent = board.seq
        await socket.send_text(orjson.dumps(stream.document).decode())
        while True:
            await board.wait_beyond(sent)
            if board.seq == sent:
                break
            sent = board.seq
            await socket.send_text(board.text)  # waits while the reader's buffer is full
        code = NO_SUCH_STREAM if board.closed == DELETED else status.WS_1001_GOING_AWAY
        await socket.close(code, board.closed)
