"""A visitor with no browser: it speaks Streamlit's protocol, and polls fragments as a browser would."""

import asyncio
import time
from contextlib import asynccontextmanager

from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from streamlit.proto.WidgetStates_pb2 import WidgetState
from websockets.asyncio.client import connect

PATIENCE = 600  # seconds


class Client:
    def __init__(self, socket) -> None:
        self.faults: list[str] = []
        self.places: list[str] = []  # what the progress bars said
        self.map: str | None = None
        self._socket, self._pages, self._page = socket, {}, ""
        self._widgets, self._values, self._polls = [], {}, {}
        self._drawn, self._awaits_start = asyncio.Event(), False

    async def open(self) -> None:
        await self._rerun()

    async def go(self, page: str) -> float:
        """The seconds until the whole page has arrived."""
        start, self._page, self._values = time.perf_counter(), self._pages[page], {}
        await self._rerun()
        return time.perf_counter() - start

    async def click(self, key: str) -> None:
        await self._rerun(WidgetState(id=self._id(key), trigger_value=True))

    async def set(self, key: str, **value) -> None:
        self._values[key] = WidgetState(id=self._id(key), **value)
        await self._rerun()

    async def listen(self) -> None:
        try:
            async for frame in self._socket:
                self._take(ForwardMsg.FromString(frame))
        except Exception as error:  # noqa: BLE001 - it is reported with the other faults
            self.faults.append(repr(error))
        finally:
            self._stop_polling()
            self._drawn.set()

    def _id(self, key: str) -> str:
        return next(each for each in self._widgets if each.split("-", 2)[2].startswith(key))

    def _request(self, *more: WidgetState) -> BackMsg:
        message = BackMsg()
        message.rerun_script.page_script_hash = self._page
        message.rerun_script.widget_states.widgets.extend([*self._values.values(), *more])
        return message

    async def _rerun(self, *more: WidgetState) -> None:
        self._stop_polling()
        self._drawn.clear()
        self._awaits_start = True
        await self._socket.send(self._request(*more).SerializeToString())
        await asyncio.wait_for(self._drawn.wait(), PATIENCE)

    async def _poll(self, fragment: str, interval: float) -> None:
        while True:
            await asyncio.sleep(interval)
            message = self._request()
            message.rerun_script.fragment_id, message.rerun_script.is_auto_rerun = fragment, True
            await self._socket.send(message.SerializeToString())

    def _stop_polling(self) -> None:
        while self._polls:
            self._polls.popitem()[1].cancel()

    def _take(self, message: ForwardMsg) -> None:
        match message.WhichOneof("type"):
            case "new_session" if not message.metadata.run.fragment_ids:
                self._stop_polling()
                self._widgets, self.map = [], None
            case "navigation":
                self._pages = {page.page_name: page.page_script_hash for page in message.navigation.app_pages}
                # A run that the server began by itself, on the page before, is not the answer.
                if not self._awaits_start or self._page in ("", message.navigation.page_script_hash):
                    self._page, self._awaits_start = message.navigation.page_script_hash, False
            case "auto_rerun" if message.auto_rerun.fragment_id not in self._polls:
                fragment = message.auto_rerun.fragment_id
                self._polls[fragment] = asyncio.create_task(self._poll(fragment, message.auto_rerun.interval))
            case "delta" if message.delta.HasField("new_element"):
                self._see(message.delta.new_element)
            case "delta" if message.delta.add_block.expandable.id:
                self._widgets.append(message.delta.add_block.expandable.id)
            case "script_finished" if message.script_finished == ForwardMsg.FINISHED_SUCCESSFULLY:
                if not self._awaits_start:
                    self._drawn.set()

    def _see(self, element) -> None:
        kind = element.WhichOneof("type")
        content = getattr(element, kind)
        if kind == "exception" or (kind == "html" and 'class="note serious"' in content.body):
            self.faults.append(str(content))
        elif kind == "iframe":
            self.map = content.srcdoc
        elif kind == "progress":
            self.places.append(content.text)
        elif getattr(content, "id", "").startswith("$$ID"):
            self._widgets.append(content.id)


@asynccontextmanager
async def client(address: str):
    url = address.replace("http", "ws") + "/_stcore/stream"
    options = {"max_size": None, "ping_interval": None, "compression": None, "proxy": None, "open_timeout": PATIENCE}
    async with connect(url, origin=address, subprotocols=["streamlit"], **options) as socket:
        visitor = Client(socket)
        listening = asyncio.create_task(visitor.listen())
        try:
            await visitor.open()
            yield visitor
        finally:
            listening.cancel()
