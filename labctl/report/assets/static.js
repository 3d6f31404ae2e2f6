showContent(JSON.parse($("#content").textContent));
