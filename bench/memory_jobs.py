"""Loads that would take memory without bound, on a server with a heap of 256 MiB. Another client asks SIZE meanwhile."""
import ftplib, statistics, sys, time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from ftp_jobs import is_stored, load, prepare, server_command
from harness import MIB, attempt, free_port, serving

JOBS = {
    "list-10x200k": ("list", 10, 1, "huge", 200_000),
    "put-500-clients": ("stor", 500, 1, "up/f", 8 * MIB),
}
COLUMNS = "seconds", "MiB added", "longest SIZE"


def mebibytes(pid, field):
    return next(int(line.split()[1]) for line in Path(f"/proc/{pid}/status").open() if line.startswith(field)) / 1024


def measure(name, job_name, root, options):
    job, port = JOBS[job_name], free_port()
    prepare(root, job)
    node, *program = server_command(name, port, root, baseline=options.baseline)
    with serving([node, "--max-old-space-size=256", *program], port) as pid, ThreadPoolExecutor() as background:
        bystander = ftplib.FTP(timeout=60)
        try:
            bystander.connect("127.0.0.1", port)
            bystander.login("ftp", "ftp")
            before, longest = mebibytes(pid, "VmRSS"), 0
            loading = background.submit(load, port, job, timeout=180)
            while not loading.done():
                asked = time.perf_counter()
                bystander.size("small")
                longest = max(longest, time.perf_counter() - asked)
                time.sleep(0.02)
        except ftplib.all_errors as error:
            print(f"  {name}: the other client got {error!r}", file=sys.stderr)
            return None
        finally:
            bystander.close()
        return (loading.result(), mebibytes(pid, "VmHWM") - before, longest) if is_stored(root, job) else None


def table(servers, jobs, runs, measure, out):
    """Prints and returns the median time, and the worst memory and wait."""
    line = lambda job, name, cells: print(f"{job:18}{name:10}" + "".join(f"{cell:>14}" for cell in cells), file=out, flush=True)
    line("job", "server", COLUMNS)
    results = {job: dict.fromkeys(servers) for job in jobs}
    for job in jobs:
        for name in servers:
            figures = [attempt(measure, name, job) for _ in range(runs)]
            if None in figures:
                line(job, name, ["fails"])
                continue
            seconds, added, waits = zip(*figures)
            row = statistics.median(seconds), max(added), max(waits)
            results[job][name] = dict(zip(COLUMNS, row))
            line(job, name, [f"{row[0]:.2f}", f"{row[1]:.0f}", f"{row[2]:.3f}"])
    return results
