"""The same node, in the steps that a lifecycle manager asks for."""

from collections.abc import Callable
from functools import partial
from traceback import format_exc
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from sse_ros.errors import InputError
from sse_ros.ros.main_loop import MainLoop
from sse_ros.ros.node import Configured, configure
from sse_ros.ros.parameters import Parameters


class SseLifecycleNode(LifecycleNode):
    def __init__(self, *, active: bool = False) -> None:
        super().__init__('sse', allow_undeclared_parameters=True)
        self._settings = Parameters(self)
        self._settings.release()
        self._configured: Configured | None = None
        self._loop: MainLoop | None = None
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = partial(self._change_state, service.callback)
        if active and self.trigger_configure() == TransitionCallbackReturn.SUCCESS:
            self.trigger_activate()

    def _change_state(self, change: Callable[..., Any], request: Any, response: Any) -> Any:
        """rclpy raises, which would end the process, on a transition that the state lacks."""
        try:
            return change(request, response)
        except RuntimeError:
            self.get_logger().warning(f'transition {request.transition.id} is not possible now')
            response.success = False
            return response

    def _attempt(self, name: str, step: Callable[[], None]) -> TransitionCallbackReturn:
        """rclpy would swallow an exception, and its reason with it."""
        try:
            step()
        except InputError as error:
            self.get_logger().error(f'cannot {name}: {error}')
            return TransitionCallbackReturn.FAILURE
        except Exception:
            self.get_logger().error(f'cannot {name}: {format_exc()}')
            return TransitionCallbackReturn.ERROR
        return TransitionCallbackReturn.SUCCESS

    def _configure(self) -> None:
        self._configured = configure(self, self._settings)

    def _activate(self) -> None:
        assert self._configured
        self._configured.estimator.restart()  # nothing that was held before may pass the gate now
        self._loop = MainLoop(self, *self._configured)

    def _deactivate(self) -> None:
        if self._loop:
            self._loop.close()
        self._loop = None

    def _clean_up(self) -> None:
        self._deactivate()
        if self._configured:
            self._configured.close()
        self._configured = None
        self._settings.release()

    def destroy_node(self) -> None:
        self._deactivate()
        if self._configured:
            self._configured.close()
        super().destroy_node()

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        return self._attempt('configure', self._configure)

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        return self._attempt('activate', self._activate)

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        return self._attempt('deactivate', self._deactivate)

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        return self._attempt('clean up', self._clean_up)

    on_shutdown = on_error = on_cleanup
