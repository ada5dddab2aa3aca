#include "common/job_thread.h"

#include <condition_variable>
#include <deque>
#include <mutex>

#include "common/threads.h"

namespace framewire {

struct JobThread::Shared {
  std::mutex mutex;
  std::condition_variable wake;
  std::deque<std::unique_ptr<Job>> jobs;
  bool stopping = false;
  napi_threadsafe_function results = nullptr;  // Null once the environment has gone.
  int unsettled = 0;                           // Used on the event loop only.
};

namespace {

using Owner = std::shared_ptr<JobThread::Shared>;

void Settle(napi_env env, napi_value, void* context, void* data) {
  std::unique_ptr<Job> job(static_cast<Job*>(data));
  if (!env) return;
  auto& shared = **static_cast<Owner*>(context);
  if (--shared.unsettled == 0) napi_unref_threadsafe_function(env, shared.results);
  try {
    job->Settle(env);
  } catch (const Napi::Error&) {
    // The environment is shutting down, and nobody waits for the promise.
  }
}

void Forget(napi_env, void* data, void*) {
  std::unique_ptr<Owner> owner(static_cast<Owner*>(data));
  std::lock_guard lock((*owner)->mutex);
  (*owner)->results = nullptr;
}

void Serve(Owner shared) {
  std::unique_lock lock(shared->mutex);
  bool deliverable = true;
  for (;;) {
    shared->wake.wait(lock, [&] { return shared->stopping || !shared->jobs.empty(); });
    if (shared->jobs.empty()) break;
    std::unique_ptr<Job> job = std::move(shared->jobs.front());
    shared->jobs.pop_front();
    lock.unlock();
    job->Run();
    lock.lock();
    deliverable = deliverable && shared->results &&
                  napi_call_threadsafe_function(shared->results, job.get(), napi_tsfn_nonblocking) == napi_ok;
    if (deliverable) static_cast<void>(job.release());
  }
  if (deliverable && shared->results) napi_release_threadsafe_function(shared->results, napi_tsfn_release);
}

}  // namespace

JobThread::JobThread(Napi::Env env) : shared_(std::make_shared<Shared>()) {
  auto owner = new Owner(shared_);
  if (napi_create_threadsafe_function(env, nullptr, nullptr, Napi::String::New(env, "framewire.device"), 0, 1, owner,
                                      Forget, owner, Settle, &shared_->results) != napi_ok) {
    delete owner;
    throw Napi::Error::New(env);
  }
  napi_unref_threadsafe_function(env, shared_->results);
  try {
    StartThread([shared = shared_] { Serve(shared); }).detach();
  } catch (const SystemError&) {
    napi_release_threadsafe_function(shared_->results, napi_tsfn_release);
    throw;
  }
}

JobThread::~JobThread() {
  std::lock_guard lock(shared_->mutex);
  shared_->stopping = true;
  shared_->wake.notify_one();
}

Napi::Promise JobThread::Submit(Napi::Env env, Job job) {
  Napi::Promise promise = job.Promise();
  if (shared_->unsettled++ == 0) napi_ref_threadsafe_function(env, shared_->results);
  std::lock_guard lock(shared_->mutex);
  shared_->jobs.push_back(std::make_unique<Job>(std::move(job)));
  shared_->wake.notify_one();
  return promise;
}

}  // namespace framewire
