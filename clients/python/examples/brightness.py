"""Prints the mean of each frame's first plane, with asyncio. Usage: python3 brightness.py [SOCKET]"""

import asyncio
import sys

import framewire


async def main() -> None:
    async with framewire.Client(sys.argv[1] if len(sys.argv) > 1 else None) as client:
        async for frame in client:
            with frame:
                mean = frame.array().mean()
            print(f"frame {frame.sequence}: {mean:.1f}")


if __name__ == "__main__":
    asyncio.run(main())
