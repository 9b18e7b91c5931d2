"""A stand-in for W&B's server, on loopback. It keeps what it is sent, and gives a sweep's agent a grid."""

import gzip
import itertools
import json
import re
import threading
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import yaml

ENTITY = {"id": "entity", "name": "team"}
PROJECT = {"id": "project", "internalId": "project", "name": "paramhunt", "entity": ENTITY}


@dataclass
class Run:
    about: dict = field(default_factory=dict)  # such as displayName, groupName, jobType and sweep
    config: dict = field(default_factory=dict)
    history: list = field(default_factory=list)
    summary: dict = field(default_factory=dict)
    ends: list = field(default_factory=list)  # "preempting" and exit codes, in their order
    files: dict = field(default_factory=dict)
    artifacts: dict = field(default_factory=dict)  # the files of each one that was committed

    def curve(self, name):
        return [row[name] for row in self.history if name in row]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body
        status, answer = self.server.answer(self.path, body)
        data = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_PUT = do_POST

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    """A method in CamelCase answers the GraphQL operation of that name."""

    def __init__(self):
        self.deleted = set()
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.runs = defaultdict(Run)
        self.is_down = lambda: False
        self._staged = defaultdict(dict)
        self._sweep = None

    def named(self):
        found = {run.about["displayName"]: run for run in self.runs.values()}
        assert len(found) == len(self.runs)
        return found

    def answer(self, path, body):
        if self.is_down():
            return 503, {}
        match path.strip("/").split("/"):
            case ["graphql"]:
                request = json.loads(body)
                operation = re.search(r"(?:query|mutation)\s+(\w+)", request["query"])[1]
                if operation == "UpsertBucket" and (name := request["variables"].get("name")) in self.deleted:
                    return 409, {"errors": [{"message": f"run {name} was previously created and deleted"}]}
                return 200, {"data": getattr(self, operation, lambda **_: {})(**request.get("variables") or {})}
            case ["files", _, _, run, "file_stream"]:
                self._stream(self.runs[run], json.loads(body))
            case ["upload", "run", run, *name]:
                self.runs[run].files["/".join(name)] = body
            case ["upload", "artifact", artifact, name]:
                self._staged[artifact][name] = body
        return 200, {}

    def _stream(self, run, sent):
        files = sent.get("files", {})
        if history := files.get("wandb-history.jsonl"):
            run.history[history["offset"] :] = map(json.loads, history["content"])
        if summary := files.get("wandb-summary.json"):
            run.summary = json.loads(summary["content"][-1])
        if sent.get("preempting"):
            run.ends.append("preempting")
        if sent.get("complete"):
            run.ends.append(sent["exitcode"])

    def Viewer(self, **_):
        return {"viewer": {"id": "user", "entity": "team", "username": "user", "flags": "{}", "teams": {"edges": []}}}

    GetViewer = GetDefaultEntity = Viewer

    def UpsertBucket(self, name=None, id=None, config=None, **about):
        name = name or id
        run = self.runs[name]
        run.about |= {key: value for key, value in about.items() if value}
        run.config |= {key: entry["value"] for key, entry in json.loads(config or "{}").items()}
        bucket = {"id": name, "name": name, "displayName": run.about.get("displayName"), "project": PROJECT}
        return {"upsertBucket": {"bucket": bucket | {"sweepName": run.about.get("sweep")}}}

    def RunResumeStatus(self, name, **_):
        if not (run := self.runs.get(name)):
            return {"model": PROJECT | {"bucket": None}}
        bucket = {
            "id": name,
            "name": name,
            "config": json.dumps({key: {"value": value} for key, value in run.config.items()}),
            "wandbConfig": '{"t": 1}',  # the client's sign of a run that has begun
            "summaryMetrics": json.dumps(run.summary),
            "historyLineCount": len(run.history),
            "historyTail": json.dumps([json.dumps(row) for row in run.history[-1:]]),
            "eventsLineCount": 0,
            "eventsTail": "[]",
            "logLineCount": 0,
        }
        return {"model": PROJECT | {"bucket": bucket}}

    def CreateRunFiles(self, run, files, **_):
        places = [{"name": name, "uploadUrl": f"{self.url}/upload/run/{run}/{name}"} for name in files]
        return {"createRunFiles": {"runID": run, "uploadHeaders": [], "files": places}}

    def ArtifactType(self, **_):
        return {"project": {"artifact": None}}

    def CreateArtifact(self, input):
        name = f"{input['runName']}:{input['artifactCollectionName']}"
        return {"createArtifact": {"artifact": {"id": name, "state": "PENDING", "artifactSequence": {}}}}

    def CreateArtifactManifest(self, **_):
        file = {"uploadUrl": f"{self.url}/upload/manifest", "uploadHeaders": []}
        return {"createArtifactManifest": {"artifactManifest": {"id": "manifest", "file": file}}}

    def UpdateArtifactManifest(self, **_):
        return {"updateArtifactManifest": self.CreateArtifactManifest()["createArtifactManifest"]}

    def CreateArtifactFiles(self, input):
        urls = [f"{self.url}/upload/artifact/{file['artifactID']}/{file['name']}" for file in input["artifactFiles"]]
        edges = [{"node": {"uploadUrl": url, "uploadHeaders": [], "artifact": {"id": "file"}}} for url in urls]
        return {"createArtifactFiles": {"files": {"edges": edges}}}

    def CommitArtifact(self, artifactID):
        run, name = artifactID.split(":")
        self.runs[run].artifacts[name] = self._staged[artifactID]
        return {"commitArtifact": {"artifact": {"id": artifactID}}}

    def ArtifactByID(self, id, **_):
        """With the fields that the client insists on."""
        artifact = {
            "id": id,
            "artifactSequence": {"name": id.partition(":")[2], "project": PROJECT},
            "artifactType": {"name": "model"},
            "state": "COMMITTED",
            "tags": [],
            "ttlIsInherited": False,
        }
        artifact |= dict.fromkeys(("versionIndex", "ttlDurationSeconds", "size", "fileCount"), 0)
        artifact |= dict.fromkeys(("description", "metadata", "historyStep", "commitHash", "updatedAt"))
        return {"artifact": artifact | {"digest": "", "createdAt": ""}}

    def UpsertSweep(self, config, **_):
        self._sweep = config
        return {"upsertSweep": {"sweep": {"name": "grid", "project": PROJECT}}}

    def SweepWithRuns(self, **_):
        return {"project": {"sweep": {"config": self._sweep, "runs": {"edges": []}}}}

    def CreateAgent(self, **_):
        return {"createAgent": {"agent": {"id": "agent"}}}

    def Heartbeat(self, runState, **_):
        """An idle agent gets the first point of the grid that is in no run's config."""
        sweep = yaml.safe_load(self._sweep)
        axes = [[(key, value) for value in axis["values"]] for key, axis in sweep["parameters"].items()]
        commands = [
            {"type": "run", "run_id": f"point{number}", "program": sweep["program"]}
            | {"args": {key: {"value": value} for key, value in point}}
            for number, point in enumerate(itertools.product(*axes))
            if not any(all(run.config.get(key) == value for key, value in point) for run in self.runs.values())
        ]
        return {"agentHeartbeat": {"commands": json.dumps([] if json.loads(runState) else commands[:1])}}


@contextmanager
def serving():
    with Server() as server:
        thread = threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01})
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()
