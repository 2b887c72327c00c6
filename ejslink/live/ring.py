"""Which roles of a live link take orders now, and waiting until they have obeyed."""

import asyncio
import itertools
from collections import defaultdict
from collections.abc import Callable

from ejslink.launcher.processes import Processes
from protocol import pipe
from protocol.ring import Role


class Ring:
    """No wait goes on once `is_ending` returns True."""

    def __init__(self, processes: Processes, is_ending: Callable[[], bool]) -> None:
        self._processes, self._is_ending = processes, is_ending
        self.joined: set[Role] = set()  # the roles that run and take orders
        self.restarting = {role: asyncio.Lock() for role in Role}
        self._tickets = itertools.count(1)
        # The tickets of each role's latest `Receipt`, and of the receiver's latest `Linked`.
        self.receipts: dict[Role, int] = defaultdict(int)
        self.linked = 0

    @property
    def is_whole(self) -> bool:
        return len(self.joined) == len(Role)

    @property
    def is_mending(self) -> bool:
        """Whether some roles are down, and each of them is being restarted."""
        down = set(Role) - self.joined
        return bool(down) and all(self.restarting[role].locked() for role in down)

    def tell(self, role: Role, *orders: pipe.Order) -> None:
        """A role that is down or starting misses the orders, and is caught up when it joins."""
        if role in self.joined:
            self._processes.children[role].tell(*orders)

    async def ask(self, orders: dict[Role, list[pipe.Order]], seconds: float) -> list[Role]:
        """Give orders and wait. Returns the roles that are late, which obey when they can."""
        ticket = next(self._tickets)
        asked = {role: self._processes.children[role] for role in self.joined}
        for role in asked:
            self.tell(role, *orders[role], pipe.Receipt(ticket))

        def late() -> list[Role]:
            return [r for r in asked if not asked[r].is_gone and self.receipts[r] < ticket]

        await self._processes.until(lambda: not late() or self._is_ending(), seconds)
        if (failure := self._processes.failure) is not None:
            raise failure
        return [] if self._is_ending() else late()

    async def probe(self, seconds: float) -> bool:
        """Wait until a frame has gone round the ring. False if none did, or a role is down."""
        self.tell(Role.RECEIVER, pipe.Probe(ticket := next(self._tickets)))
        await self._processes.until(
            lambda: self.linked >= ticket or self._is_ending() or not self.is_whole, seconds
        )
        return self.linked >= ticket
